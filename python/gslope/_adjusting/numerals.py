"""Measurements that a stray cell or a decimal comma has turned into text, and so into levels."""

import re

from .._input.beside import RawColumn
from .._input.columns import NotNumbersError
from .._support.types import Positions

_NUMERAL = re.compile(r"\s*[-+]?[\d,]*\.?\d+(e[-+]?\d+)?\s*", re.IGNORECASE)
_MISSING = re.compile(r"\W*(n/?a|null)?\W*", re.IGNORECASE)
_FEW_MARKS = 5  # ways to write that a number is missing; more words than these are labels
FEW_VALUES = 30  # so many may number batches; more are likely to be measurements


def require_text(column: RawColumn, rows: Positions) -> None:
    """Of a column that is not all numbers: that these rows of it are labels."""
    name, every = column.name, list(column.cells())
    cells = {row: every[place] for row, place in enumerate(rows) if every[place] is not None}
    way_out = f"or, if its values are labels, pass coding={{{name!r}: 'levels'}}"
    words = {row: cell for row, cell in cells.items() if isinstance(cell, str)}
    if len(words) < len(cells):
        row = min(words or cells) if 2 * len(words) < len(cells) else min(cells.keys() - words)
        raise NotNumbersError(
            f"covariate {name!r} holds {cells[row]!r} in row {row}, and is neither all numbers nor "
            "all text; convert it to numbers for a trend, or to text for a mean of each level, "
            f"which coding={{{name!r}: 'levels'}} gives too"
        )
    numerals = {word for word in set(words.values()) if _NUMERAL.fullmatch(word)}
    odd = {row: word for row, word in words.items() if word not in numerals}
    are_many = len(numerals) > FEW_VALUES
    if len(numerals) < 2 or 2 * len(odd) > len(words):
        return
    are_marks = len(odd) == 1 or (are_many and len(set(odd.values())) <= _FEW_MARKS)
    for row, word in odd.items():
        if are_marks or _MISSING.fullmatch(word):
            raise NotNumbersError(
                f"covariate {name!r} is numbers read as text, because row {row} holds {word!r}; "
                f"correct or drop such rows and convert it to numbers {way_out}"
            )
    decimals = sorted(word for word in numerals if re.search(r"[.,]\d*[1-9]", word))
    if are_many and decimals:
        raise NotNumbersError(
            f"covariate {name!r} is numbers read as text, such as {decimals[0]!r}; convert it to "
            f"numbers {way_out}"
        )
