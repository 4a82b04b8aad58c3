"""Reading the examples' tables: UTF-8 text with commas, decimal points and names in the first row.

pandas reads the file, and the checks here refuse what would be misread. Messages number the rows as
a spreadsheet does.
"""

import re
import sys
from collections.abc import Callable

import numpy as np
import pandas as pd

# In lower case. A dash is not among them, since accounts write it for zero.
MISSING = ("", "na", "n/a", "n.a.", "#n/a", "<na>", "nan", "-nan", "null", "none", ".", "?")
ROW_LABELS = ("", "unnamed: 0", "id", "date")  # columns whose numbers measure nothing
SUMMARIES = ("total", "totals", "grand total", "sum", "mean", "average")
# Such as 1,5 or 1,234.5 or $3 or 5% or 2 kg, but no date. A column of these is not one of labels.
FORMATTED_NUMBER = re.compile(r"\W*\d+([,.'’\s]\d{3})*([,.]\d+)?([eE][-+]?\d+)?(\W*|\s\D+)")
COMMAS = "save it with commas between the cells (not semicolons or tabs) and decimal points"
NO_TITLE = "delete any title, blank row or 'sep=' line above the names"


def run(main: Callable[[], None]) -> None:
    """Run an example, and end with a message, not a traceback, if its files are at fault."""
    try:
        main()
    except (OSError, ValueError) as error:
        raise SystemExit(f"error: {error}") from None


def read_numbers(path: str) -> pd.DataFrame:
    """The columns of numbers, with NaN for missing values."""
    return _numbers(path, _read_cells(path)).reset_index(drop=True)


def read_labelled(path: str, column: str) -> tuple[pd.DataFrame, list[str]]:
    """The same without this column, and each row's label in it."""
    cells = _read_cells(path)
    _require_column(path, cells, column)
    numbers = _numbers(path, cells.drop(columns=column))
    return numbers.reset_index(drop=True), _labels(path, cells.loc[numbers.index, [column]])


def read_described(path: str, other: str, column: str) -> tuple[pd.DataFrame, list[str]]:
    """The numbers, and each row's label in this column of the same row of another file."""
    cells, described = _read_cells(path), _read_cells(other)
    _require_column(other, described, column)
    if cells.index[-1] != described.index[-1]:
        raise ValueError(
            f"{path} ends in row {cells.index[-1]} and {other} in row {described.index[-1]}; give "
            "both the same rows in the same order"
        )
    numbers = _numbers(path, cells)
    labels = described[[column]].reindex(numbers.index, fill_value="")
    return numbers.reset_index(drop=True), _labels(other, labels)


def read_groups(path: str, names: pd.Index) -> dict[str, str]:
    """Each name's group, from a file whose first two columns are a name and a group."""
    pairs = _read_cells(path).iloc[:, :2].drop_duplicates()
    groups, listed = dict(pairs.to_numpy()), pairs.iloc[:, :1]
    is_repeat = listed.apply(pd.Series.duplicated) & listed.isin(list(names))
    _refuse(path, listed, is_repeat, "which has another group above; delete one of the two rows")
    for name in names:
        if not groups.get(name):
            raise ValueError(
                f"{path} has no group for {name!r}; under the header, give it a row with that name "
                "in the first column and its group in the second"
            )
    return groups


def _read_cells(path: str) -> pd.DataFrame:
    """The text under the header, by row number, without empty rows and columns."""
    # As text and with no header, so that pandas renames no column, takes none for an index, and
    # keeps a label such as "NA". Only the Python engine tells an empty cell from an absent one.
    try:
        cells = pd.read_csv(
            path,
            header=None,
            dtype=object,
            keep_default_na=False,
            skip_blank_lines=False,
            skipinitialspace=True,
            encoding="utf-8-sig",
            engine="python",
        )
    except UnicodeError as error:
        raise ValueError(f"{path} is not UTF-8 text ({error}); save it as CSV UTF-8") from None
    except pd.errors.EmptyDataError:
        raise ValueError(f"{path} is empty; give it a row of names and rows of values") from None
    except pd.errors.ParserError as error:
        remedy = f"Close each quote right before a comma or the end of its row, or {COMMAS}"
        if re.match("Expected [01] fields", str(error)):
            remedy = f"The first row has no comma, so {NO_TITLE}, or {COMMAS}"
        elif re.match("Expected", str(error)):
            remedy = f"Name each column, put any cell that holds a comma in quotes, and {NO_TITLE}"
        raise ValueError(f"{path}: {error}. {remedy}") from None

    is_absent = cells.isna()
    cells = cells.fillna("").map(lambda cell: cell.replace("\N{NO-BREAK SPACE}", " ").strip())
    is_filled = cells != ""
    cells = cells.loc[is_filled.any(axis=1), is_filled.any()]
    if len(cells) < 2:
        raise ValueError(f"{path} has no rows under its header; add the rows of values")
    names, body = pd.Index(cells.iloc[0].tolist()), cells.iloc[1:]
    # Decimal commas can split the rows of a file with another separator evenly.
    if len(names) < 2 or set(";\t|") & set("".join(names)) & set("".join(body.iloc[0])):
        raise ValueError(f"{path} is not split into columns by commas; {COMMAS}")
    for place in cells.columns[1:][names[1:] == ""]:  # pandas and R save row labels with no name
        raise ValueError(f"{path}: column {place + 1} has no name; give it one, or {NO_TITLE}")
    for name in names[names.duplicated()]:
        raise ValueError(f"{path} has several columns named {name!r}; rename or delete the others")
    for row in body.index[is_absent.loc[body.index, body.columns[-1]]]:
        raise ValueError(
            f"{path}: row {row + 1} has too few cells; give it one for each column, empty where "
            "the value is unknown, or delete it"
        )
    return body.set_axis(names, axis=1).set_axis(body.index + 1)


def _numbers(path: str, cells: pd.DataFrame) -> pd.DataFrame:
    """By row number. A column of labels, or with no values, is left out, with a note."""
    is_missing = _is_missing(cells)
    is_number = np.isfinite(cells.apply(pd.to_numeric, errors="coerce").astype(float))
    has_numbers = is_number.any() | cells.apply(lambda c: any(map(FORMATTED_NUMBER.fullmatch, c)))
    kept = has_numbers & ~cells.columns.str.lower().isin(ROW_LABELS)
    if not kept.any():
        raise ValueError(f"{path} has no column of numbers; write the values as numbers")
    names = cells.columns[kept]
    if pd.to_numeric(names[~names.str.lower().isin(MISSING)], errors="coerce").notna().all():
        raise ValueError(
            f"{path}: the first row holds numbers, not names; add a row of names above it or, if "
            "these are the names, put a letter before each"
        )
    _refuse(
        path,
        cells,
        ~is_number & ~is_missing & kept,
        "not a plain, finite number; write it like -1234.5, leave it empty if it is unknown, or "
        "delete a row or column that holds no measurements",
    )
    numbers = cells.where(is_number).loc[:, kept].astype(float).dropna(how="all")
    _refuse_summaries(path, cells.loc[numbers.index, ~kept])
    for name in cells.columns[~kept]:
        reason = "has no values" if is_missing[name].all() else "is taken to label the rows"
        print(f"{path}: column {name!r} {reason}, and is left out", file=sys.stderr)
    if count := is_missing.loc[:, kept].sum().sum():
        print(f"{path}: {count} of {len(cells) * kept.sum()} values are missing", file=sys.stderr)
    return numbers


def _require_column(path: str, cells: pd.DataFrame, column: str) -> None:
    if column not in cells:
        raise ValueError(f"{path} has no column named {column!r}; give its name with --groups")


def _labels(path: str, labels: pd.DataFrame) -> list[str]:
    _refuse_summaries(path, labels)
    is_none = labels.map(str.lower) == "none"  # as a control group may be called
    remedy = "write a group's name in full, or delete the row"
    _refuse(path, labels, _is_missing(labels) & ~is_none, f"which marks a missing value; {remedy}")
    return labels.iloc[:, 0].tolist()


def _is_missing(cells: pd.DataFrame) -> pd.DataFrame:
    return cells.map(lambda cell: cell.lower() in MISSING)


def _refuse_summaries(path: str, labels: pd.DataFrame) -> None:
    """A label that several rows share, such as "average", is that of a group."""
    for name in labels:
        once = labels[[name]].drop_duplicates(keep=False)
        is_summary = once.map(lambda label: label.lower() in SUMMARIES)
        _refuse(path, once, is_summary, "which marks a summary of other rows; delete that row")


def _refuse(path: str, cells: pd.DataFrame, is_wrong: pd.DataFrame, reason: str) -> None:
    """Raise an error that names the first wrong cell, if there is one."""
    for row, column in np.argwhere(is_wrong.to_numpy()):
        where = f"row {cells.index[row]} of column {cells.columns[column]!r}"
        raise ValueError(f"{path}: {where} is {cells.iat[row, column]!r}, {reason}")
