"""Reading the examples' CSV files, in the forms that spreadsheets save them."""

import codecs
import csv
import io
import re
import sys
from collections import Counter
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

# In lower case. A dash is not among them, since accounts write it for zero.
GAP_SPELLINGS = ("", "na", "n/a", "n.a.", "#n/a", "<na>", "nan", "-nan", "null", "none", ".", "?")
SUMMARY_LABELS = ("total", "totals", "grand total", "sum", "mean", "average")


def run(main: Callable[[], None]) -> None:
    """Run an example, and end with a message, not a traceback, if its files are at fault."""
    try:
        main()
    except (OSError, ValueError, csv.Error) as error:
        raise SystemExit(f"error: {error}") from None


def read_numbers(path: str) -> pd.DataFrame:
    """Numbers under a header of names, with NaN for gaps. Columns that label rows are left out."""
    return _numbers(path, *_read_cells(path)).reset_index(drop=True)


def read_labelled(path: str, column: str) -> tuple[pd.DataFrame, list[str]]:
    """The same without this column, and each row's label in it."""
    cells, separator = _read_cells(path)
    if (count := list(cells.columns).count(column)) != 1:
        raise ValueError(f"{path} has {count or 'no'} columns named {column!r}")
    numbers = _numbers(path, cells.drop(columns=column), separator)
    labels = cells[column].fillna("")[numbers.index]
    for line, label in labels.items():
        if label.lower() in SUMMARY_LABELS and line == cells.index[-1]:
            raise ValueError(f"{path}: line {line} is a row of {label!r}; delete it")
        if label.lower() in GAP_SPELLINGS and label.lower() != "none":  # as a control group may be
            raise ValueError(
                f"{path}: line {line} has no {column!r}; fill it in, or delete the line"
            )
    return numbers.reset_index(drop=True), labels.tolist()


def _numbers(path: str, cells: pd.DataFrame, separator: str) -> pd.DataFrame:
    """By line number."""
    is_cut_off, cells = cells.isna(), cells.fillna("")
    is_gap = cells.map(lambda cell: cell.lower() in GAP_SPELLINGS)
    point = _parse(cells, decimal=".", group=",")
    plain = separator == "," and (point.notna() | is_gap).all(axis=None)
    comma = point if plain else _parse(cells, decimal=",", group=".")
    numbers = comma if comma.count().sum() > point.count().sum() else point
    if separator != "," and comma.count().sum() == point.count().sum():
        for where in _cells_at(path, cells, (comma - point).abs() > 0):
            raise ValueError(f"{where}, which is ambiguous; save it with more or fewer decimals")
    is_text = numbers.isna() & ~is_gap
    kept = (is_text.sum() < len(cells) / 2) & (numbers.count() > 0) & (cells.columns != "")
    if not kept.any():
        raise ValueError(f"{path} has no column of numbers")
    for label in cells.iloc[-1][~kept]:
        if label.lower() in SUMMARY_LABELS:
            raise ValueError(f"{path}: line {cells.index[-1]} is a row of {label!r}; delete it")
    is_number = point.notna() | comma.notna()
    for col in np.flatnonzero(~kept):
        reason = "is taken to label the rows"
        if is_gap.iloc[:, col].all():
            reason = "has no values, and is left out"
        elif cells.columns[col] and (is_number.iloc[:, col] | is_gap.iloc[:, col]).all():
            reason = "has another decimal mark than the rest, and is left out; give all the same"
        print(f"{path}: column {cells.columns[col]!r} {reason}", file=sys.stderr)
    cells, numbers, is_gap, is_cut_off = (
        table.loc[:, kept] for table in (cells, numbers, is_gap, is_cut_off)
    )
    for where in _cells_at(path, cells, ~np.isfinite(numbers) & ~is_gap):
        raise ValueError(f"{where}, not a finite number; correct it, or leave it empty if unknown")
    # A short line does not say which of its cells is missing.
    for row, col in np.argwhere(is_cut_off.to_numpy())[:1]:
        raise ValueError(
            f"{path}: line {cells.index[row]} ends before column {cells.columns[col]!r}; give it "
            "a cell for each column, empty or NA where the value is unknown"
        )
    if gaps := is_gap.to_numpy().sum():
        print(f"{path}: {gaps} of {is_gap.size} values are missing", file=sys.stderr)
    return numbers.dropna(how="all")


def read_groups(path: str, names: pd.Index) -> dict[str, str]:
    """Each name's group, from a file whose first two columns are a name and a group."""
    cells, _ = _read_cells(path)
    if cells.shape[1] < 2:
        raise ValueError(f"{path} needs two columns: a name and its group")
    groups = dict(cells.iloc[:, :2].fillna("").to_numpy())
    for name in names:
        if not groups.get(name):
            raise ValueError(f"{path} has no group for {name!r}")
    return groups


def _cells_at(path: str, cells: pd.DataFrame, mask: pd.DataFrame) -> list[str]:
    """A description of the first marked cell, if there is one."""
    return [
        f"{path}: line {cells.index[row]} of column {cells.columns[col]!r} is "
        f"{cells.iat[row, col]!r}"
        for row, col in np.argwhere(mask.to_numpy())[:1]
    ]


def _parse(cells: pd.DataFrame, decimal: str, group: str) -> pd.DataFrame:
    """The numbers under one convention, and NaN for cells that break it."""
    marks, point = rf"[{group}\s'’]", re.escape(decimal)
    whole = rf"(\d*|[1-9]\d{{0,2}}({marks}\d{{3}})+)"
    form = re.compile(rf"[-+−]?(?={point}?\d){whole}({point}\d*)?([eE][-+]?\d+)?")
    grouping, signs = re.compile(marks), str.maketrans(f"−{decimal}", "-.")

    def number(cell: str) -> float:
        return float(grouping.sub("", cell).translate(signs)) if form.fullmatch(cell) else np.nan

    return cells.map(number)


def _read_cells(path: str) -> tuple[pd.DataFrame, str]:
    """The text under the header, by line number and NA past a line's end, and the separator."""
    text, separators = _decode(Path(path).read_bytes()), "\t;|,"
    if declared := re.match(r'"?sep=(.)"?[,;\t]*(?=[\r\n])', text, flags=re.IGNORECASE):
        text, separators = text[declared.end() :], declared[1]
    separator = max(separators, key=lambda mark: _is_table(_split(text[:200_000], mark)))
    rows = _split(text, separator)
    first = _header_line(rows)
    if first is None or first == max(rows):
        raise ValueError(f"{path} has no rows under its header")
    cells = pd.DataFrame.from_dict({k: rows[k] for k in rows if k >= first}, orient="index")
    cells = cells.loc[:, (cells.fillna("") != "").any()]
    header, body = cells.iloc[0].fillna("").tolist(), cells.iloc[1:]
    if not header[-1]:
        line = (body.iloc[:, -1].fillna("") != "").idxmax()
        raise ValueError(f"{path}: line {line} has more cells than the header has names")
    return body.set_axis(header, axis=1), separator


def _header_line(rows: dict[int, list[str]]) -> int | None:
    """Titles and notes above the header fill fewer cells than the table has columns."""
    if not rows:
        return None
    filled = {line: [k for k, cell in enumerate(row) if cell] for line, row in rows.items()}
    # Gaps leave rows part empty, so the width is taken from where most of them end.
    end = Counter(places[-1] for places in filled.values()).most_common(1)[0][0]
    uses = Counter(place for places in filled.values() for place in places if place <= end)
    width = sum(count > 1 for count in uses.values())
    fewest = max(width - 1, min(width, 2))  # a column that labels the rows may have no name
    return next((line for line, places in filled.items() if len(places) >= fewest), None)


def _split(text: str, separator: str) -> dict[int, list[str]]:
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=separator, skipinitialspace=True)
    rows = ((reader.line_num, [cell.strip() for cell in row]) for row in reader)
    return {line: row for line, row in rows if any(row)}


def _is_table(rows: dict[int, list[str]]) -> bool:
    return sum(len(row) > 1 for row in rows.values()) > len(rows) / 2


def _decode(raw: bytes) -> str:
    if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return raw.decode("utf-16")
    try:
        return raw.decode("utf-8-sig")
    except UnicodeDecodeError:
        return raw.decode("cp1252")
