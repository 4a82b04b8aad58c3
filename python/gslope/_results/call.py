"""The record of how a result was made, so that a resample can be fitted in the same way."""

import zlib
from numbers import Integral, Real
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from .._support.types import Floats, Positions
from .._tables.prior import Prior


class Call(NamedTuple):
    options: dict[str, Any]  # those that are plain values
    compressed_roles: bytes | None  # those of the prior knowledge, where most pairs have the same
    factors: Floats | None  # of the penalty, the caller's times the treatment's
    multiplier: float = 1.0  # of the penalty, on a path
    refits: tuple[float | None, ...] = ()  # None for each later refit, and alpha for each prune
    subjects: Positions | None = None  # the code of each row's subject, in a population
    subject_column: str | int | None = None  # if the subjects were a column of the table

    @classmethod
    def of(cls, options: dict[str, Any], prior: Prior) -> Self:
        roles = None if prior.roles is None else zlib.compress(prior.roles.tobytes(), level=1)
        return cls({name: plain(value) for name, value in options.items()}, roles, prior.factors)

    def roles(self, p: int) -> NDArray[np.uint8] | None:
        if self.compressed_roles is None:
            return None
        return np.frombuffer(zlib.decompress(self.compressed_roles), np.uint8).reshape(p, p)


def plain(value: Any) -> Any:
    """Without any subclass of the caller's, such as an enum, which a pickle would need."""
    if isinstance(value, str):
        return "".join(value)
    if isinstance(value, bool) or not isinstance(value, Real):
        return value
    return int(value) if isinstance(value, Integral) else float(value)


def saved_call(call: Call | None) -> dict[str, Any]:
    return {"_call": call and call._asdict()}


def opened_call(state: dict[str, Any]) -> dict[str, Any]:
    """Results before format 4 have none."""
    return {"_call": Call(**state["_call"]) if state.get("_call") else None}
