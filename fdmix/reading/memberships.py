"""The small table that says which detector belongs to which sum."""

from __future__ import annotations

from fdmix.errors import InputError, warn
from fdmix.reading import sources
from fdmix.reading.cells import key
from fdmix.reading.reader import sheet_of
from fdmix.reading.records import detector_name
from fdmix.reading.sources import Source

_HEADINGS = ("sum", "detector")


def read_memberships(source: Source) -> dict[str, list[str]]:
    """It has a row for each member of each sum, in any form that `read_table` takes."""
    sums: dict[str, list[str]] = {}
    for name, data in sources.inputs(source):
        sheet = sheet_of(name, data, None, None, _HEADINGS)
        rows = [list(map(detector_name, row)) for row in sheet.cells.plain()]
        top = next((i for i, row in enumerate(rows) if {*_HEADINGS} <= {*map(key, row)}), len(rows))
        if top + 1 >= len(rows):
            raise InputError(
                f"{name} needs the headings sum and detector, and under them a row for each member "
                "of each sum."
            )
        columns = [list(map(key, rows[top])).index(heading) for heading in _HEADINGS]
        for i, row in enumerate(rows[top + 1 :], top + 1):
            whole, member = (row[j] for j in columns)
            if not (whole and member):
                raise InputError(f"{sheet.where(i)} lacks its sum or its detector; fill it in.")
            if whole not in sums and (alike := [name for name in sums if key(name) == key(whole)]):
                warn(
                    f"{sheet.where(i)}: {whole!r} and {alike[0]!r} are two sums; if they are one, "
                    f"spell them alike."
                )
            sums.setdefault(whole, []).append(member)
    return sums
