"""Write a forecast's table as CSV, Parquet or a workbook."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from fdmix.cli import output
from fdmix.cli.answers import CHANCE
from fdmix.display import text
from fdmix.errors import InputError, optional
from fdmix.storage.atomic import replacing

_PACKAGES = {".csv": None, ".parquet": ("pyarrow", "parquet"), ".xlsx": ("openpyxl", "xlsx")}
_MOST_ROWS = 1_048_575  # of a workbook's sheet, under the headings
_WIDTH = 19  # of its columns, in characters: enough for a stamp


def check_target(path: str | None, inputs: Sequence[str]) -> None:
    if path is None:
        return
    if (ending := Path(path).suffix.lower()) not in _PACKAGES:
        raise InputError(f"-o {path} has no known ending; use .csv, .parquet or .xlsx.")
    output.check_target(path, inputs)
    if needed := _PACKAGES[ending]:
        optional(*needed, purpose=f"Writing {path}")


def write(path: str, table: pd.DataFrame, others: Mapping[str, pd.DataFrame]) -> None:
    """`table` is indexed by its stamps. A workbook gets the `others` as further sheets."""
    ending, decimals = Path(path).suffix.lower(), _decimals(table)
    table = _rounded(table, decimals)
    with replacing(Path(path)) as scratch:
        if ending == ".parquet":
            table.to_parquet(scratch, index=False)
        elif ending == ".csv":
            stamps = [stamp.isoformat(" ") for stamp in table["time"]]
            _inert(table.assign(time=stamps)).to_csv(scratch, index=False, lineterminator="\n")
        else:
            further = {name: _rounded(each, decimals) for name, each in others.items()}
            _write_workbook(scratch, {"Forecast": _with_offsets(table), **further})


def _decimals(table: pd.DataFrame) -> int:
    """Enough for three digits of a typical interval's width."""
    if "variable" in table.index.names:
        return max(_decimals(own.droplevel("variable")) for _, own in table.groupby("variable"))
    widths = (table["upper"] - table["lower"]).to_numpy()
    size = np.median(widths[widths > 0]) if widths.any() else table["mean"].abs().max() / 1000
    return max(2 - int(np.floor(np.log10(size or 1))), 0)


def _rounded(table: pd.DataFrame, decimals: int) -> pd.DataFrame:
    numbers = table.select_dtypes("float")
    numbers = numbers.round({name: 3 if name == CHANCE else decimals for name in numbers})
    numbers += 0.0  # which is never minus zero
    if decimals == 0 and (numbers.abs() < 2**53).all(axis=None):
        numbers = numbers.astype({name: "int64" for name in numbers if name != CHANCE})
    return table.assign(**dict(numbers.items())).reset_index()


def _inert(table: pd.DataFrame) -> pd.DataFrame:
    words = table.select_dtypes(exclude=["number", "datetime"])
    return table.assign(**dict(words.map(text.inert).items())).rename(columns=text.inert)


def _with_offsets(table: pd.DataFrame) -> pd.DataFrame:
    """A workbook knows no zones, so it gets the local clock and the hours that this is ahead."""
    if not any(stamp.tzinfo for stamp in table["time"]):
        return table
    local = table.assign(time=[stamp.tz_localize(None) for stamp in table["time"]])
    hours = [stamp.utcoffset() / pd.Timedelta(hours=1) for stamp in table["time"]]
    local.insert(list(local).index("time") + 1, "UTC offset", hours)
    return local


def _write_workbook(path: Path, sheets: Mapping[str, pd.DataFrame]) -> None:
    if (rows := max(map(len, sheets.values()))) > _MOST_ROWS:
        raise InputError(f"{rows:,} rows are too many for a workbook; write .csv or .parquet.")
    with path.open("wb") as file, pd.ExcelWriter(file, engine="openpyxl") as book:
        for name, table in sheets.items():
            shown = _inert(table).rename(columns=text.label)
            shown.to_excel(book, sheet_name=name, index=False, freeze_panes=(1, 0))
            for heading in book.sheets[name][1]:
                book.sheets[name].column_dimensions[heading.column_letter].width = _WIDTH
