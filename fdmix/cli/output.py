"""What the command gives: summaries, plots, files of forecasts, and messages in its own words."""

from __future__ import annotations

import ast
import io
import json
import re
import shlex
import sys
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from fdmix.display import text
from fdmix.display.summary import Summary, summary_as_text
from fdmix.errors import InputError, held_so_far, optional
from fdmix.reading import sources
from fdmix.storage.atomic import check_writable, replacing

CHANCE = "chance above limit"  # the heading of a column


def show(summary: Summary, main: pd.DataFrame, form: str) -> None:
    """Print a summary as a table or JSON. CSV can hold only the `main` table."""
    if form == "csv":
        _flat(main).map(text.inert).rename(columns=text.inert).to_csv(
            sys.stdout, index=False, lineterminator="\n"
        )
    elif form == "json":
        tables = {name: _records(table) for name, table in summary.tables.items()}
        parts = {"title": summary.title, "facts": dict(summary.facts), "tables": tables}
        print(json.dumps(parts | {"notes": [as_flags(note) for note in summary.notes]}, indent=1))
    else:
        warned = [str(warning) for warning in held_so_far()]  # which the same screen will show
        notes = [as_flags(n) for n in summary.notes if not any(n in each for each in warned)]
        print(summary_as_text(replace(summary, notes=notes), most_rows=None))


def check_path(path: str | None, inputs: Sequence[str] = ()) -> None:
    """Refuse a file that cannot be written, or is one of the `inputs`, before the work."""
    if path is None:
        return
    check_writable(Path(path))
    if inputs and Path(path).resolve() in {each.resolve() for each in sources.find(inputs)}:
        raise InputError(f"{path} is one of the input files; give the output another name.")


def write_plot(
    path: str | None, *panels: Callable[..., Any], title: str | None = None, rows: int = 1
) -> None:
    """Draw on a figure of our own, so that no window or display is needed."""
    if path is None:
        return
    from matplotlib.figure import Figure

    figure = Figure(figsize=(9, 3.8 * rows * len(panels)), layout="constrained")
    if Path(path).suffix[1:].lower() not in figure.canvas.get_supported_filetypes():
        raise InputError(f"--plot {path} has no known ending; use .png, .pdf or .svg.")
    axes = figure.subplots(rows * len(panels), squeeze=False).reshape(len(panels), rows)
    for draw, own in zip(panels, axes, strict=True):
        draw(own[0] if rows == 1 else own)
    for ax in axes.flat:
        ax.spines[["top", "right"]].set_visible(False)
    if title is not None:
        figure.axes[0].set_title(title)
    with replacing(Path(path)) as scratch:
        figure.savefig(scratch, format=Path(path).suffix[1:].lower(), dpi=150)


def _flat(table: pd.DataFrame) -> pd.DataFrame:
    names = [
        " ".join(map(str, c)) if isinstance(c, tuple) else text.label(c) for c in table.columns
    ]
    flat = table.set_axis(names, axis=1).reset_index()
    dates = flat.select_dtypes("datetime")
    return flat.assign(**{name: column.map(text.label) for name, column in dates.items()})


def _records(table: pd.DataFrame) -> Any:
    return json.loads(_flat(table).to_json(orient="records", double_precision=15))


# A forecast's table as CSV, Parquet or a workbook


_PACKAGES = {".csv": None, ".parquet": ("pyarrow", "parquet"), ".xlsx": ("openpyxl", "xlsx")}
_MOST_ROWS = 1_048_575  # of a workbook's sheet, under the headings
_WIDTH = 19  # of its columns, in characters: enough for a stamp


def check_table_path(path: str | None, inputs: Sequence[str]) -> None:
    if path is None:
        return
    if (ending := Path(path).suffix.lower()) not in _PACKAGES:
        raise InputError(f"-o {path} has no known ending; use .csv, .parquet or .xlsx.")
    check_path(path, inputs)
    if needed := _PACKAGES[ending]:
        optional(*needed, purpose=f"Writing {path}")


def write_table(path: str, table: pd.DataFrame, others: Mapping[str, pd.DataFrame]) -> None:
    """Write a table that is indexed by its stamps. A workbook gets `others` as further sheets."""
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
    """Enough decimals for three digits of a typical interval's width."""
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
    """The table with no text that a spreadsheet would take for a formula."""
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
    with pd.ExcelWriter(image := io.BytesIO(), engine="openpyxl") as book:
        for name, table in sheets.items():
            shown = _inert(table).rename(columns=text.label)
            shown = shown.map(lambda cell: text.label(cell) if isinstance(cell, str) else cell)
            shown.to_excel(book, sheet_name=name, index=False, freeze_panes=(1, 0))
            for heading in book.sheets[name][1]:
                book.sheets[name].column_dimensions[heading.column_letter].width = _WIDTH
    path.write_bytes(image.getvalue())


# The library's messages in the words of the command line


#: The options of the library that a flag of the same name sets.
_FLAGS = (
    *("time", "value", "step", "missing", "by", "aggregate", "period", "stamps", "tz"),
    *("date_order", "decimal", "encoding", "sheet", "holidays", "history", "blocks", "level"),
    *("k", "k_max", "n_boot", "alpha", "covariates", "days", "origin", "test", "table", "year"),
)
#: Advice whose flags are not simply the option and its value.
_PHRASES = {
    "cumulative=True": "--cumulative",
    "cumulative=False": "--no-cumulative",
    r"See model\.flagged; screen=False": "--no-screen",
    "revise=True": "--revise",
    r" See model\.flagged\.": "",
    "; see network.table for its detectors": "; check its spelling",
    "Attach it with assign": "Give its column with --covariates",
    "; attach it with assign": "; give its column with --covariates",
    "; fit again with update": "; fit again",
    r"time=\[(.+?), COLUMN\]": r"--time \1 --time COLUMN",
    r"tz=\(ZONE, (.+?)\)": r"--from-tz ZONE --tz \1",
}


def as_flags(message: str) -> str:
    """Put a message's options as flags: `date_order="dmy"` becomes `--date-order "dmy"`."""
    message, example, call = message.partition("For example: fm.read_table(")
    if example:
        return f"{as_flags(message)}For example: {_as_arguments(f'f({call}')}"
    for pattern, phrase in _PHRASES.items():
        message = re.sub(pattern, phrase, message)

    def flag(found: re.Match[str]) -> str:
        return f"--{found[1].replace('_', '-')}{' ' * bool(found[2])}"

    # In a path, such as data/year=2024/x.csv, it is no option.
    option = rf"(?<![\w/\\])({'|'.join(_FLAGS)})=(?![\w-]*[/\\])(?=([-\w\"'\[(])?)"
    return re.sub(option, flag, message)


def _as_arguments(call: str) -> str:
    """The flags that stand for the keyword arguments of a call."""
    parsed = ast.parse(call, mode="eval").body
    assert isinstance(parsed, ast.Call)
    words = []
    for each in parsed.keywords:
        flag, value = f"--{each.arg}".replace("_", "-"), ast.literal_eval(each.value)
        if isinstance(value, bool):
            words.append(flag if value else f"--no-{each.arg}")
        elif isinstance(value, tuple):
            words += ["--from-tz", value[0], flag, value[1]]
        else:
            for one in value if isinstance(value, list) else [value]:
                words += [f"{flag}={one}"] if str(one).startswith("-") else [flag, str(one)]
    return shlex.join(words)
