"""The long form of an object, as text and as HTML."""

from __future__ import annotations

import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from html import escape

import pandas as pd

from fdmix.display import cards, text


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
        html = cards.rows_as_html([(name, escape(fact)) for name, fact in facts.items()])
        for name, table in tables.items():
            html += _heading(name) + cards.table_as_html(table)
        if self.notes:
            items = "".join(f"<li>{escape(note)}</li>" for note in self.notes)
            html += f'{_heading("Notes")}<ul style="margin:0">{items}</ul>'
        return cards.framed(self.title, html)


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
    blocks = ["\n".join([title, "=" * len(title), *cards.facts_as_text(facts)])]
    blocks += [f"{name}\n{cards.table_as_text(table, most_rows)}" for name, table in tables.items()]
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
