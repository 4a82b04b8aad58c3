"""Versioned, plain pickles. What a release has saved, every later release must open."""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np

# Changing what any class saves means a new format, and a migration in `unstamp`.
FORMAT = 1


def stamp(state: dict[str, Any]) -> dict[str, Any]:
    return state | {"gslope_format": FORMAT}


def unstamp(state: dict[str, Any]) -> dict[str, Any]:
    values = dict(state)
    if (found := values.pop("gslope_format", None)) != FORMAT:
        raise ValueError(
            f"this object was saved in format {found}, and this version of gslope reads format "
            f"{FORMAT}; upgrade gslope"
        )
    return values


class Stamped:
    """A mixin that adds the format to an estimator's pickle."""

    def __getstate__(self) -> dict[str, Any]:
        return stamp(super().__getstate__())  # type: ignore[arg-type]

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(unstamp(state))  # type: ignore[misc]


@dataclass(frozen=True, eq=False, repr=False)
class Record:
    """An immutable result that pickles its fields, and none of what it has derived from them."""

    def __post_init__(self) -> None:
        for value in vars(self).values():
            if isinstance(value, np.ndarray):
                value.flags.writeable = False

    def __getstate__(self) -> dict[str, Any]:
        return stamp({field.name: getattr(self, field.name) for field in fields(self)})

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(unstamp(state))
        self.__post_init__()
