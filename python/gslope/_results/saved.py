"""Versioned, plain pickles. What a release has saved, every later release must open."""

from dataclasses import MISSING, dataclass, fields
from typing import Any

import numpy as np

# Changing what any class saves means a new format, and a migration from the older ones.
# A field or parameter that an older format lacks takes its default, which is what was meant then.
# Any other migration is in the class's own __setstate__.
FORMAT = 4


def stamp(state: dict[str, Any]) -> dict[str, Any]:
    return state | {"gslope_format": FORMAT}


def unstamp(state: dict[str, Any]) -> dict[str, Any]:
    values = dict(state)
    if (found := values.pop("gslope_format", None)) not in range(1, FORMAT + 1):
        raise ValueError(
            f"this object was saved in format {found}, and this version of gslope reads formats "
            f"up to {FORMAT}; upgrade gslope"
        )
    return values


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
        defaults = {f.name: f.default for f in fields(self) if f.default is not MISSING}
        vars(self).update(defaults | unstamp(state))
        self.__post_init__()
