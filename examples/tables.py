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


def run(main: Callable[[], None]) -> None:
    """Run an example, and end with a message, not a traceback, if its files are at fault."""
    try:
        main()
    except (OSError, ValueError, csv.Error) as error:
        raise SystemExit(f"error: {error}") from None


def read_numbers(path: str) -> pd.DataFrame:
    """A complete table of numbers under a header of names. Columns that label rows are left out."""
    cells, separator = _read_cells(path)
    point = _parse(cells, decimal=".", group=",")
    plain = separator == "," and point.notna().all(axis=None)
    comma = point if plain else _parse(cells, decimal=",", group=".")
    numbers = comma if comma.count().sum() > point.count().sum() else point
    if separator != "," and comma.count().sum() == point.count().sum():
        for where in _cells_at(path, cells, (comma - point).abs() > 0):
            raise ValueError(f"{where}, which is ambiguous; save it with more or fewer decimals")
    is_label = ((numbers.count() <= len(cells) / 2) & (cells != "").all()) | (cells.columns == "")
    if is_label.all():
        raise ValueError(f"{path} has no column of numbers")
    for name in cells.columns[is_label]:
        print(f"{path}: column {name!r} is taken to label the rows", file=sys.stderr)
    cells, numbers = cells.loc[:, ~is_label], numbers.loc[:, ~is_label]
    for where in _cells_at(path, cells, ~np.isfinite(numbers)):
        raise ValueError(f"{where}, not a finite number")
    return numbers.reset_index(drop=True)


def read_groups(path: str, names: pd.Index) -> dict[str, str]:
    """Each name's group, from a file whose first two columns are a name and a group."""
    cells, _ = _read_cells(path)
    if cells.shape[1] < 2:
        raise ValueError(f"{path} needs two columns: a name and its group")
    groups = dict(cells.iloc[:, :2].to_numpy())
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
    """The text under the header, indexed by line number, and the separator."""
    text, separators = _decode(Path(path).read_bytes()), "\t;|,"
    if declared := re.match(r'"?sep=(.)"?[,;\t]*(?=[\r\n])', text, flags=re.IGNORECASE):
        text, separators = text[declared.end() :], declared[1]
    separator = max(separators, key=lambda mark: _is_table(_split(text[:200_000], mark)))
    rows = _split(text, separator)
    # Titles and notes above the header fill fewer cells than the rows below them.
    filled = {line: sum(map(bool, row)) for line, row in rows.items()}
    usual = Counter(filled.values()).most_common(1)[0][0] if rows else 0
    lines = [line for line in rows if filled[line] >= max(usual - 1, min(usual, 2))]
    if len(lines) < 2:
        raise ValueError(f"{path} has no rows under its header")
    cells = pd.DataFrame.from_dict({k: rows[k] for k in rows if k >= lines[0]}, orient="index")
    cells = cells.fillna("")
    cells = cells.loc[:, (cells != "").any()]
    header, body = cells.iloc[0].tolist(), cells.iloc[1:]
    if not header[-1]:
        line = (body.iloc[:, -1] != "").idxmax()
        raise ValueError(f"{path}: line {line} has more cells than the header has names")
    return body.set_axis(header, axis=1), separator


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
