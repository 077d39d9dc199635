"""Read a log's files, and the columns that they have in common: times, and radio ids."""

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
_ID_COLUMNS = ("from", "to", "listener", "first", "second", "sender", "radio")
_NUMERAL = re.compile(r"[0-9]{1,30}(?:[.,][0-9]{0,30})?(?:[eE][-+]?[0-9]{1,3})?")


class LogReader:
    """Reads the files of a log folder, and gathers the warnings about them."""

    def __init__(self, folder: Path, roster: Roster) -> None:
        self.folder, self.roster = folder, roster
        self.warnings: list[str] = []

    def read(
        self, file: str, required: Sequence[str], optional: Sequence[str] = ()
    ) -> Table | None:
        """A file if it exists, with each row once, and its ids as the swarm file spells them."""
        if not (self.folder / file).exists():
            return None
        table = read_table(self.folder / file, required, optional, self.warnings).distinct()
        ids = {name: table.columns[name] for name in _ID_COLUMNS if name in table.columns}
        if not (meant := self._meant(table, list(ids.values()))):
            return table
        respelt = {name: [meant.get(cell.strip(), cell) for cell in ids[name]] for name in ids}
        return replace(table, columns=table.columns | respelt)

    def check_radios(self, table: Table, ids: Sequence[Sequence[str]]) -> None:
        """Warn of the unknown radios in each row's `ids`; an error if no row is of any use."""
        strangers: dict[str, int] = {}
        for row, radios in enumerate(ids):
            for radio in radios:
                if radio not in self.roster.mounts:
                    strangers.setdefault(radio, row)
        for radio, row in list(strangers.items())[:_MOST_WARNINGS]:
            cause = f"the swarm file has no radio '{radio}'; {suggest(radio, self.roster.mounts)}"
            if not any(strangers.keys().isdisjoint(radios) for radios in ids):
                raise table.error(row, cause)
            self.warnings.append(f"{table.error(row, cause)} Its rows are dropped.")

    def _meant(self, table: Table, columns: list[list[str]]) -> dict[str, str]:
        """The ids that a spreadsheet took for numbers: 007 becomes 7 or 7.0, and 1E15 1.00E+15."""
        written = {cell.strip() for column in columns for cell in set(column)}
        strangers = sorted(filter(_NUMERAL.fullmatch, written - self.roster.mounts.keys()))
        by_value: dict[Decimal, list[str]] = {}
        for radio in filter(_NUMERAL.fullmatch, self.roster.mounts if strangers else ()):
            by_value.setdefault(_value(radio), []).append(radio)
        meant = {}
        for stranger in strangers:
            if not (radios := by_value.get(_value(stranger))):
                continue
            cells = enumerate(zip(*columns, strict=True))
            row = next(row for row, own in cells if stranger in map(str.strip, own))
            radio, *rivals = radios
            if rivals:
                cause = f"'{stranger}' could be the radio '{radio}' or '{rivals[0]}'"
                raise table.error(row, f"{cause}; save the ids as text")
            # Where both spellings stand in one file, a spreadsheet has not made one of the other.
            if radio not in written or re.fullmatch(rf"{re.escape(radio)}[.,]0*", stranger):
                meant[stranger] = radio
                if len(meant) <= _MOST_WARNINGS:
                    cause = f"'{stranger}' is taken as '{radio}'"
                    self.warnings.append(str(table.error(row, cause)))
        return meant


def _value(numeral: str) -> Decimal:
    return Decimal(numeral.replace(",", "."))


def read_times(table: Table, column: str = "t") -> Integers:
    seconds = table.numbers(column, finite=True)[:, 0]
    if len(huge := np.flatnonzero(np.abs(seconds) > _LARGEST_TIME)):
        raise table.error(huge[0], f"'{column}' is {seconds[huge[0]]:g}; it must be in seconds")
    return to_nanoseconds(seconds)
