"""Labels that probably do not mean what they say, and would silently split or merge groups."""

import math
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable
from typing import Any
from unicodedata import normalize

import numpy as np

from .._support.types import GroupLabel
from .labels import loose_name

_MISSING_AS_TEXT = {"nan", "NaN", "<NA>", "NaT", "None"}
_ZERO_WIDTH = dict.fromkeys(map(ord, "\u200b\ufeff"))
_AS_CATEGORIES = "pass a categorical, as from .astype('category')"


def require_exact(cells: Iterable[Any], what: str) -> None:
    for cell in cells:
        if not isinstance(cell, float | np.floating):
            continue
        if 2 ** (np.finfo(type(cell)).nmant + 1) <= abs(float(cell)) < math.inf:
            raise ValueError(
                f"{what} holds the float {cell}, which is too large to be exact, so different ids "
                "may have become one; read them from their source as integers or text. If they "
                "are exact, convert them to text"
            )


def require_unambiguous(labels: Collection[GroupLabel], what: str, is_categorical: bool) -> None:
    """Libraries make categoricals unasked, so one vouches only for what a person could mean."""
    names = list(map(str, labels))
    for flag in (True, False):
        if str(flag) in names and str(int(flag)) in names and flag in labels:
            raise ValueError(
                f"{what} holds both {flag} and {int(flag)}; convert all to integers if they are "
                "one label, or else to text"
            )
    if not any(isinstance(label, str) for label in labels):
        return
    for name in names:
        if name.strip() in _MISSING_AS_TEXT and not (is_categorical and name == "None"):
            raise ValueError(
                f"{what} holds the text {name!r}, which is what .astype(str) makes of a missing "
                "value; drop those rows, or give them a label such as 'unknown'. If it is a real "
                f"label, {_AS_CATEGORIES if name == 'None' else 'rename it'}"
            )
    if alike := _first_alike(names, _as_printed if is_categorical else _folded):
        is_invisible = bool(_first_alike(alike, _as_printed))
        raise ValueError(
            f"{what} holds {' and '.join(map(ascii if is_invisible else repr, sorted(alike)[:5]))}"
            ", which differ only in case, spacing or form; give them one spelling. If they are "
            f"different labels, {'rename them' if is_invisible else _AS_CATEGORIES}"
        )


def _as_printed(name: str) -> str:
    return " ".join(normalize("NFC", name.translate(_ZERO_WIDTH)).split())


def _folded(name: str) -> str:
    return loose_name(normalize("NFKC", _as_printed(name)).casefold())


def _first_alike(names: list[str], key: Callable[[str], str]) -> list[str]:
    spellings = defaultdict(list)
    for name in names:
        spellings[key(name)].append(name)
    return next((each for each in spellings.values() if len(each) > 1), [])
