"""Residuals, rotated into fewer rows that are uncorrelated.

Residuals cannot change places: those of a batch of two are each other's mirror image. But the
reflection that turns a covariate into a single row leaves the other rows uncorrelated, and moves
each by little. That single row is then spent.
"""

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from .._input.design import EXPLAINED, Design
from .._support.types import Floats


def uncorrelated(tables: Floats, design: Design) -> tuple[Floats, NDArray[np.bool_]]:
    """The rows that are left, and which of the given ones they stand for. Products are kept.

    The residuals of several completed tables may lie side by side.
    """
    p, is_left = tables.shape[1], np.ones(len(tables), dtype=np.bool_)
    # The quietest rows are spent, since a spent outlier would be spread over the others.
    order = np.argsort(np.square(tables).sum(axis=1), kind="stable")
    _, first, batches, sizes = np.unique(
        design.groups[order], return_index=True, return_inverse=True, return_counts=True
    )
    rows = np.hstack((tables, design.covariates))[order]
    members = sparse.csr_array((1 / sizes[batches], (batches, np.arange(len(rows)))))
    rows -= np.asarray(members @ rows)[batches]
    rows -= (rows[first] / (1 + np.sqrt(sizes))[:, None])[batches]
    rows[first], is_left[first] = 0, False
    for column in range(p, rows.shape[1]):
        mirror = rows[:, column].copy()
        if (size := np.linalg.norm(mirror)) > EXPLAINED * np.sqrt(len(rows)):
            spent = is_left.argmax()
            mirror[spent] += np.copysign(size, mirror[spent])
            rows -= np.outer(mirror, mirror @ rows * (2 / (mirror @ mirror)))
            rows[spent], is_left[spent] = 0, False
    back = np.argsort(order)
    return rows[back[is_left[back]], :p], is_left[back]
