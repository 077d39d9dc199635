"""The columns that a log's files have in common: times, and radio ids."""

import re
from collections.abc import Sequence
from dataclasses import replace
from decimal import Decimal
from pathlib import Path

import numpy as np

from nls_ros.logs.log import to_nanoseconds
from nls_ros.logs.table import Table, read_table
from nls_ros.maths.arrays import Integers
from nls_ros.swarm.errors import suggest
from nls_ros.swarm.roster import Roster

_LARGEST_TIME = 4e9  # s; beyond it, a column is surely in ms or ns
_MOST_WARNINGS = 5
_ID_COLUMNS = ("from", "to", "listener", "sender", "radio")
_NUMERAL = re.compile(r"[0-9]{1,30}(?:[.,][0-9]{0,30})?(?:[eE][-+]?[0-9]{1,3})?")


def read_rows(
    path: Path,
    roster: Roster,
    warnings: list[str],
    required: Sequence[str],
    optional: Sequence[str] = (),
) -> Table:
    """A log's file, with each row once, and its radios' ids as the swarm file spells them."""
    table = read_table(path, required, optional, warnings).distinct()
    ids = {name: table.columns[name] for name in _ID_COLUMNS if name in table.columns}
    if not (meant := _meant(table, list(ids.values()), roster, warnings)):
        return table
    respelt = {name: [meant.get(cell.strip(), cell) for cell in ids[name]] for name in ids}
    return replace(table, columns=table.columns | respelt)


def _meant(
    table: Table, columns: list[list[str]], roster: Roster, warnings: list[str]
) -> dict[str, str]:
    """The ids that a spreadsheet has taken for numbers: 007 becomes 7 or 7.0, and 1E15 1.00E+15."""
    written = {cell.strip() for column in columns for cell in set(column)}
    strangers = sorted(filter(_NUMERAL.fullmatch, written - roster.mounts.keys()))
    by_value: dict[Decimal, list[str]] = {}
    for radio in filter(_NUMERAL.fullmatch, roster.mounts if strangers else ()):
        by_value.setdefault(_value(radio), []).append(radio)
    meant = {}
    for stranger in strangers:
        if not (radios := by_value.get(_value(stranger))):
            continue
        cells = enumerate(zip(*columns, strict=True))
        row = next(row for row, own in cells if stranger in map(str.strip, own))
        if len(radios) > 1:
            cause = f"'{stranger}' could be the radio '{radios[0]}' or '{radios[1]}'"
            raise table.error(row, f"{cause}; save the ids as text")
        # Where both spellings stand in one file, a spreadsheet has not made one of the other.
        if radios[0] not in written or re.fullmatch(rf"{re.escape(radios[0])}[.,]0*", stranger):
            meant[stranger] = radios[0]
            if len(meant) <= _MOST_WARNINGS:
                warnings.append(str(table.error(row, f"'{stranger}' is taken as '{radios[0]}'")))
    return meant


def _value(numeral: str) -> Decimal:
    return Decimal(numeral.replace(",", "."))


def read_times(table: Table, column: str = "t") -> Integers:
    seconds = table.numbers(column, finite=True)[:, 0]
    if len(huge := np.flatnonzero(np.abs(seconds) > _LARGEST_TIME)):
        raise table.error(huge[0], f"'{column}' is {seconds[huge[0]]:g}; it must be in seconds")
    return to_nanoseconds(seconds)


def check_radios(table: Table, ids: Sequence[Sequence[str]], roster: Roster) -> list[str]:
    """Warnings about the unknown radios in each row's `ids`; an error if no row is of any use."""
    strangers: dict[str, int] = {}
    for row, radios in enumerate(ids):
        for radio in radios:
            if radio not in roster.mounts:
                strangers.setdefault(radio, row)
    warnings = []
    for radio, row in list(strangers.items())[:_MOST_WARNINGS]:
        cause = f"the swarm file has no radio '{radio}'; {suggest(radio, roster.mounts)}"
        if not any(strangers.keys().isdisjoint(radios) for radios in ids):
            raise table.error(row, cause)
        warnings.append(f"{table.error(row, cause)} Its rows are dropped.")
    return warnings
