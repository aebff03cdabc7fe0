"""Write results as tables, CSV or JSON, and pictures as files."""

from __future__ import annotations

import json
import sys
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from fdmix.cli.wording import as_flags
from fdmix.display import text
from fdmix.display.summary import Summary, summary_as_text
from fdmix.errors import InputError, held_so_far
from fdmix.reading import sources
from fdmix.storage.atomic import check_writable


def show(summary: Summary, main: pd.DataFrame, form: str) -> None:
    """A table and JSON give the whole summary. CSV can hold only the `main` table."""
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


def check_target(path: str | None, inputs: Sequence[str] = ()) -> None:
    """Refuse a file that cannot be written, or is one of the `inputs`, before the work."""
    if path is None:
        return
    check_writable(Path(path))
    if inputs and Path(path).resolve() in {each.resolve() for each in sources.find(inputs)}:
        raise InputError(f"{path} is one of the input files; give the output another name.")


def picture(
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
    figure.savefig(path, dpi=150)


def _flat(table: pd.DataFrame) -> pd.DataFrame:
    names = [
        " ".join(map(str, c)) if isinstance(c, tuple) else text.label(c) for c in table.columns
    ]
    flat = table.set_axis(names, axis=1).reset_index()
    dates = flat.select_dtypes("datetime")
    return flat.assign(**{name: column.map(text.label) for name, column in dates.items()})


def _records(table: pd.DataFrame) -> Any:
    return json.loads(_flat(table).to_json(orient="records", double_precision=15))
