"""The record of how a result was made, so that a resample can be fitted in the same way."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._support.types import Floats, Positions


class Call(NamedTuple):
    options: dict[str, Any]  # those that are plain values
    roles: NDArray[np.uint8] | None  # this and the next are the prior knowledge, as it was read
    factors: Floats | None
    multiplier: float = 1.0  # of the penalty, on a path
    refits: tuple[float | None, ...] = ()  # None for each later refit, and alpha for each prune
    subjects: Positions | None = None  # the code of each row's subject, in a population
    subject_column: str | int | None = None  # if the subjects were a column of the table


def saved_call(call: Call | None) -> dict[str, Any]:
    return {"_call": call and call._asdict()}


def opened_call(state: dict[str, Any]) -> dict[str, Any]:
    """Results before format 4 have none."""
    return {"_call": Call(**state["_call"]) if state.get("_call") else None}
