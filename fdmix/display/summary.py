"""The printed forms of an object, as text and as HTML: a short `Card` and a long `Summary`."""

from __future__ import annotations

import textwrap
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from html import escape

import numpy as np
import pandas as pd

from fdmix.display import text
from fdmix.display.axes import colour
from fdmix.display.tables import table_as_html, table_as_text
from fdmix.numerics.arrays import Floats

MOST_CURVES = 6

_CELL = 'style="text-align:left;padding:1px 12px 1px 0;border:0;background:none"'


@dataclass(frozen=True)
class Card:
    """The short form of an object: a title, a few facts, a few curves, and perhaps a table."""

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


@dataclass(frozen=True, repr=False, eq=False)
class Summary:
    """What `summary()` returns: print it, or take its parts.

    Parameters
    ----------
    title : str
        What was fitted.
    facts : mapping of str to str
        The data, and each choice that was made.
    tables : mapping of str to pandas.DataFrame
        The tables, by their headings.
    notes : sequence of str
        Whatever deserves doubt.
    hidden : sequence of str
        The names of the facts and tables that are there to be taken, but are not printed.

    Examples
    --------
    >>> import fdmix as fm
    >>> fm.FPCA(fm.datasets.elnino()).summary().facts["data"]
    '61 curves, 12 points from 1 to 12'
    """

    title: str
    facts: Mapping[str, str] = field(default_factory=dict)
    tables: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    notes: Sequence[str] = ()
    hidden: Sequence[str] = ()

    def __repr__(self) -> str:
        return summary_as_text(self, most_rows=60)

    def _repr_html_(self) -> str:
        facts, tables = _shown(self)
        html = rows_as_html([(name, escape(fact)) for name, fact in facts.items()])
        for name, table in tables.items():
            html += _heading(name) + table_as_html(table)
        if self.notes:
            items = "".join(f"<li>{escape(note)}</li>" for note in self.notes)
            html += f'{_heading("Notes")}<ul style="margin:0">{items}</ul>'
        return framed(self.title, html)


def merged(title: str, summaries: Mapping[str, Summary]) -> Summary:
    """One for several variables. What they all say is said once."""
    facts: dict[str, str] = {}
    hidden = [name for each in summaries.values() for name in each.hidden]
    for key in dict.fromkeys(key for each in summaries.values() for key in each.facts):
        said = {name: each.facts.get(key) for name, each in summaries.items()}
        own = {f"{key} ({name})": fact for name, fact in said.items() if fact is not None}
        own = {key: own.popitem()[1]} if len(set(said.values())) == 1 else own
        facts |= own
        hidden += own if key in hidden else []
    tables = {}
    for key in dict.fromkeys(key for each in summaries.values() for key in each.tables):
        parts = {name: each.tables[key] for name, each in summaries.items() if key in each.tables}
        table = pd.concat(parts, names=["variable"]).__finalize__(next(iter(parts.values())))
        named = len(table) == len(parts) and table.index.get_level_values(-1).is_unique
        tables[key] = table.droplevel(1) if named and table.index.names[1] is None else table
    notes = [
        note if all(note in other.notes for other in summaries.values()) else f"{name}: {note}"
        for name, each in summaries.items()
        for note in each.notes
    ]
    return Summary(title, facts, tables, list(dict.fromkeys(notes)), hidden)


def summary_as_text(summary: Summary, most_rows: int | None) -> str:
    title, (facts, tables) = text.label(summary.title), _shown(summary)
    blocks = ["\n".join([title, "=" * len(title), *facts_as_text(facts)])]
    blocks += [f"{name}\n{table_as_text(table, most_rows)}" for name, table in tables.items()]
    if summary.notes:
        notes = (
            textwrap.fill(text.label(note), 88, initial_indent="- ", subsequent_indent="  ")
            for note in summary.notes
        )
        blocks.append("\n".join(["Notes", *notes]))
    return "\n\n".join(blocks)


def _shown(summary: Summary) -> tuple[dict[str, str], dict[str, pd.DataFrame]]:
    facts = {name: fact for name, fact in summary.facts.items() if name not in summary.hidden}
    tables = {name: each for name, each in summary.tables.items() if name not in summary.hidden}
    return facts, tables


def _heading(name: str) -> str:
    return f'<div style="margin-top:10px"><strong>{escape(name)}</strong></div>'
