"""A seed gives one result, whatever the processor's sort and the C++ library."""

import re

import numpy as np
from numpy.testing import assert_array_equal

from gslope._stats.collinearity import partners_of_best_explained
from gslope._stats.gram import Gram
from gslope._stats.nulls import permuted_within


def test_values_are_shuffled_into_their_groups_rows_in_order():
    groups, values = np.arange(300) % 3, np.arange(600.0).reshape(300, 2)
    keys, expected = np.random.default_rng(0).random((2, 300)).T, np.empty((300, 2))
    for group in range(3):
        order = keys[group::3].argsort(axis=0)
        expected[group::3] = np.take_along_axis(values[group::3], order, axis=0)
    assert_array_equal(next(permuted_within(groups, values, np.random.default_rng(0))), expected)


def test_columns_that_tie_stay_in_order():
    correlation = np.eye(100)
    correlation[50, 60:62] = correlation[60:62, 50] = 0.6, 0.5
    found = partners_of_best_explained(Gram(correlation), np.arange(100))
    assert_array_equal(found, [50, 60, 61, *np.delete(np.arange(100), [50, 60, 61])])


def test_the_core_leaves_no_draw_to_its_library(project):
    unspecified = re.compile(r"<random>|std::(\w+_distribution|shuffle|sample|rand)\s*[<(]")
    sources = list((project / "cpp").rglob("*.[ch]pp"))
    assert sources
    assert not [each.name for each in sources if unspecified.search(each.read_text("utf-8"))]
