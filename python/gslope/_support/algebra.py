"""Matrix products by the core's BLAS. NumPy has one of its own, whose threads would compete."""

import numpy as np
from scipy.linalg import blas

from .types import Floats


def cross(left: Floats, right: Floats) -> Floats:
    """left' right."""
    if not left.size or not right.size:
        return np.zeros((left.shape[1], right.shape[1]))
    a, b = (each.T if each.flags.c_contiguous else each for each in (left, right))  # not copied
    return np.asarray(blas.dgemm(1.0, a, b, trans_a=a is left, trans_b=b is not right))


def product(left: Floats, right: Floats) -> Floats:
    return cross(left.T, right)
