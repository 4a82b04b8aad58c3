"""Reading the examples' CSV files, in the forms that spreadsheets save them."""

import codecs
import io
from pathlib import Path

import pandas as pd


def read_numbers(path: str) -> pd.DataFrame:
    """A complete table of numbers under a header of names."""
    cells, separator = _read_cells(path)
    if separator != ",":
        cells = cells.replace(",", ".", regex=True)  # such files may have decimal commas
    numbers = cells.apply(pd.to_numeric, errors="coerce")
    for name in numbers.columns[numbers.isna().any()]:
        row = int(numbers[name].isna().argmax())
        raise SystemExit(
            f"{path}: row {row + 1} of column {name!r} is {cells[name].iloc[row]!r}, not a number"
        )
    return numbers


def read_groups(path: str, names: pd.Index) -> dict[str, str]:
    """Each name's group, from a file whose first two columns are a name and a group."""
    cells, _ = _read_cells(path)
    if cells.shape[1] < 2:
        raise SystemExit(f"{path} needs two columns: a name and its group")
    groups = dict(cells.iloc[:, :2].to_numpy())
    for name in names:
        if not groups.get(name):
            raise SystemExit(f"{path} has no group for {name!r}")
    return groups


def _read_cells(path: str) -> tuple[pd.DataFrame, str]:
    try:
        text = _decode(Path(path).read_bytes()).lstrip("\r\n")
        separator = max(",;\t", key=text.partition("\n")[0].count)
        cells = pd.read_csv(io.StringIO(text), sep=separator, dtype=str, na_filter=False)
    except (OSError, ValueError) as error:
        raise SystemExit(f"cannot read {path}: {error}") from None
    cells = cells.rename(columns=str.strip).apply(lambda column: column.str.strip())
    filled = cells != ""
    cells = cells.loc[filled.any(axis=1), filled.any() | ~cells.columns.str.startswith("Unnamed")]
    if cells.empty:
        raise SystemExit(f"{path} has no rows under its header")
    return cells, separator


def _decode(raw: bytes) -> str:
    if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return raw.decode("utf-16")
    try:
        return raw.decode("utf-8-sig")
    except UnicodeDecodeError:
        return raw.decode("cp1252")
