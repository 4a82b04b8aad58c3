"""What a table's rows are worth, and why."""

from typing import NamedTuple

import numpy as np

from .._input.design import Design
from .._likelihoods.model import Scores
from .._support.types import Floats
from .columns import Shapes
from .design_effect import (
    DesignEffect,
    Standardised,
    design_effect,
    is_plain_at_a_glance,
    sample_of,
)
from .filtering import smoothness_of
from .order import sorting_of, unsorted
from .pair_noise import autocorrelations_differ

_TELLING_COLUMNS = 32  # the most autocorrelated ones, which show how a table is sorted
_PLAIN_AUTOCORRELATION = 0.1


class Rows(NamedTuple):
    effect: DesignEffect = DesignEffect()
    columns_differ: bool = False  # in their autocorrelation
    sorted_by: str | None = None  # "groups" or "one quantity"
    smoothness: float = 0.0  # above zero in a filtered series


def examine_rows(cells: Scores, shapes: Shapes, design: Design | None) -> Rows:
    if len(shapes.observed) < 2:
        return Rows()
    if np.abs(shapes.autocorrelation).max() < _PLAIN_AUTOCORRELATION and is_plain_at_a_glance(
        cells
    ):
        return Rows()
    sample = sample_of(cells)
    effect = design_effect(sample, design)
    columns_differ = autocorrelations_differ(shapes, sample, effect)
    if effect.serial > 1 or columns_differ:
        highest = shapes.autocorrelation.argsort(kind="stable")[-_TELLING_COLUMNS:]
        own = shapes.autocorrelation[highest]
        plain = cells._replace(weights=np.empty(0))  # weights would hide ties and order
        telling = Standardised.of(plain.of(highest[own >= min(own[-2], own[-2] / 2)]))
        if (sorting := sorting_of(telling.values)) is not None:
            starts, is_trend = sorting
            rest = Standardised.of(unsorted(sample.values, starts))
            serial = min(1 + rest.estimates[1].shown, effect.serial)
            key = "one quantity" if is_trend or _has_key(telling.values) else "groups"
            return Rows(effect._replace(serial=serial), False, key)
        return Rows(effect, columns_differ, None, smoothness_of(sample))
    return Rows(effect, columns_differ)


def _has_key(values: Floats) -> bool:
    """Whether one of the columns is itself in order."""
    steps = np.diff(values, axis=0)
    return bool(((steps >= 0).all(axis=0) | (steps <= 0).all(axis=0)).any())
