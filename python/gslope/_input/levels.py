"""The order of a categorical's levels, which each chunk of an Arrow column gives for itself."""

from graphlib import CycleError, TopologicalSorter
from itertools import pairwise
from numbers import Real
from typing import Any


class LevelOrderError(ValueError):
    """The chunks allow no order, or several."""


def are_rising_numbers(levels: list[Any]) -> bool:
    return all(isinstance(level, Real) for level in levels) and sorted(levels) == levels


def merge_levels(orders: list[list[Any]]) -> list[Any]:
    """The one order of all levels that agrees with each of these."""
    if all(map(are_rising_numbers, orders)):
        return sorted(set().union(*orders))
    sorter: TopologicalSorter[Any] = TopologicalSorter()
    for order in orders:
        for level in order:
            sorter.add(level)
        for lower, higher in pairwise(order):
            sorter.add(higher, lower)
    try:
        sorter.prepare()
    except CycleError as error:
        first, second = error.args[1][:2]
        raise LevelOrderError(f"disagree on the order of {first!r} and {second!r}") from None
    merged = []
    while lowest := sorter.get_ready():
        if len(lowest) > 1:
            raise LevelOrderError(f"leave the order of {lowest[0]!r} and {lowest[1]!r} open")
        merged.append(lowest[0])
        sorter.done(lowest[0])
    return merged
