"""The short form of an object, as text and as HTML."""

from __future__ import annotations

import re
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from html import escape
from typing import Any

import numpy as np
import pandas as pd

from fdmix.display import columns, text
from fdmix.display.palette import colour
from fdmix.numerics.arrays import Floats

MOST_CURVES = 6

_CELL = 'style="text-align:left;padding:1px 12px 1px 0;border:0;background:none"'


@dataclass(frozen=True)
class Card:
    """A title, a few facts, a few curves, and perhaps a table."""

    title: str
    facts: Mapping[str, str] = field(default_factory=dict)
    names: Sequence[object] | pd.Index = ()
    curves: Floats | None = None
    coloured: bool = False
    table: pd.DataFrame | None = None

    def as_text(self) -> str:
        lines = [f"<{text.label(self.title)}>", *facts_as_text(self.facts)]
        if self.curves is not None:
            names, curves = self._shown(self.curves)
            width = max(map(len, names))
            sparklines = text.sparklines(curves)
            lines += [
                f"  {n:<{width}}  {s}".rstrip() for n, s in zip(names, sparklines, strict=True)
            ]
        if self.table is not None:
            lines.append(table_as_text(self.table, most_rows=30))
        return "\n".join(lines)

    def as_html(self) -> str:
        rows = [(name, escape(fact)) for name, fact in self.facts.items()]
        if self.curves is not None:
            names, curves = self._shown(self.curves)
            for i, (name, curve) in enumerate(zip(names, text.scaled(curves, 96), strict=True)):
                rows.append((name, _svg(curve, colour(i if self.coloured else 0))))
        table = "" if self.table is None else table_as_html(self.table, most_rows=30)
        return framed(self.title, rows_as_html(rows) + table)

    def _shown(self, curves: Floats) -> tuple[list[str], Floats]:
        """The first few curves, and a blank one that stands for the rest."""
        shown = len(curves) if len(curves) <= MOST_CURVES + 1 else MOST_CURVES
        names = [text.shorten(text.label(name), 28) for name in self.names[:shown]]
        if shown == len(curves):
            return names, curves
        blank = np.full((1, curves.shape[1]), np.nan)
        return [*names, f"{len(curves) - shown:,} more"], np.r_[curves[:shown], blank]


class Printable(ABC):
    """Gives an object its two printed forms from one card."""

    @abstractmethod
    def _card(self) -> Card: ...

    def __repr__(self) -> str:
        return self._card().as_text()

    def _repr_html_(self) -> str:
        return self._card().as_html()


def facts_as_text(facts: Mapping[str, str]) -> list[str]:
    names = [f"{text.label(name)}:" for name in facts]
    width, values = max(map(len, names), default=0), map(text.label, facts.values())
    return [f"  {name:<{width}} {value}" for name, value in zip(names, values, strict=True)]


def table_as_text(table: pd.DataFrame, most_rows: int | None) -> str:
    headings = table.columns.get_level_values(-1)
    widths = [len(text.label(heading)) + 1 for heading in headings]  # two spaces between columns
    shown = table.to_string(col_space=widths, **_layout(table, most_rows))
    return "\n".join(map(text.label, shown.split("\n")))


def table_as_html(table: pd.DataFrame, most_rows: int = 60) -> str:
    html = table.to_html(border=0, escape=True, **_layout(table, most_rows))
    html = re.sub("<t[hd](?=[ >])", r'\g<0> style="text-align:right;padding:1px 8px"', html)
    return f'<div style="overflow-x:auto">{html}</div>'


def _layout(table: pd.DataFrame, most_rows: int | None) -> dict[str, Any]:
    formatters = columns.formats(table)
    return {"formatters": formatters, "na_rep": "-", "max_rows": most_rows, "max_cols": 20}


def rows_as_html(rows: Sequence[tuple[str, str]]) -> str:
    """A name in plain text and a value in HTML on each row."""
    cells = (
        f"<tr><td {_CELL}>{escape(name)}</td><td {_CELL}>{html}</td></tr>" for name, html in rows
    )
    return f'<table style="margin:4px 0;width:auto;border:0">{"".join(cells)}</table>'


def framed(title: str, html: str) -> str:
    # The two classes tell MathJax that dollar signs in users' labels are not formulas.
    return (
        '<div class="fdmix tex2jax_ignore mathjax_ignore" style="font-size:0.9em;'
        f'border-left:3px solid {colour(0)};padding:2px 10px">'
        f"<strong>{escape(title)}</strong>{html}</div>"
    )


def _svg(curve: Floats, stroke: str, width: int = 240, height: int = 24) -> str:
    xs, ys = np.linspace(2, width - 2, len(curve)), 2 + (height - 4) * (1 - curve)
    starts = np.r_[True, np.isnan(curve[:-1])]
    path = "".join(
        f"M{x:.0f} {y:.1f}h0" if start else f"L{x:.0f} {y:.1f}"
        for x, y, start in zip(xs, ys, starts, strict=True)
        if not np.isnan(y)
    )
    return (
        f'<svg width="{width}" height="{height}" style="display:block"><path d="{path}" '
        f'fill="none" stroke="{stroke}" stroke-width="1.5" stroke-linecap="round"/></svg>'
    )
