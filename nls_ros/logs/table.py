"""Read a CSV file as people and spreadsheets save it, and name the line of any fault."""

import csv
import io
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from pathlib import Path
from typing import Any

import numpy as np

from nls_ros.maths.arrays import Floats
from nls_ros.swarm.errors import InputError
from nls_ros.swarm.text import read_text

_DELIMITERS = ",;\t|"
_HEADER_WITHIN_LINES = 20
_LARGEST_INTEGER = 1e30
_ROUNDED = re.compile(r"-?\d\.\d{3,5}E\+1[1-8]")  # As a spreadsheet saves a long number


@dataclass(frozen=True)
class Table:
    """Named columns of text, each row with its line in the file."""

    path: Path
    columns: dict[str, list[str]]
    lines: list[int]
    decimal_comma: bool

    def __len__(self) -> int:
        return len(self.lines)

    def error(self, row: int, cause: str) -> InputError:
        return InputError(f"{self.path}:{self.lines[row]}: {cause}")

    def only(self, rows: Sequence[int]) -> "Table":
        columns = {name: [cells[row] for row in rows] for name, cells in self.columns.items()}
        return replace(self, columns=columns, lines=[self.lines[row] for row in rows])

    def distinct(self) -> "Table":
        """Without the rows that repeat an earlier one, as where two exports overlap."""
        seen: dict[tuple[str, ...], int] = {}
        for row, cells in enumerate(zip(*self.columns.values(), strict=True)):
            seen.setdefault(cells, row)
        return self if len(seen) == len(self) else self.only(list(seen.values()))

    def cells(self, name: str) -> list[str]:
        """An optional column that is absent has empty ones."""
        return self.columns.get(name, [""] * len(self))

    def text(self, name: str) -> list[str]:
        cells = [cell.strip() for cell in self.columns[name]]
        if "" in cells:
            raise self.error(cells.index(""), f"column '{name}' is empty")
        return cells

    def numbers(self, *names: str, blank: float | None = None, finite: bool = False) -> Floats:
        """The columns side by side. An empty cell is an error unless `blank` stands in for it."""
        values = np.empty((len(self), len(names)))
        for column, name in enumerate(names):
            cells = self.cells(name)
            try:
                values[:, column] = [float(cell) for cell in cells]
            except ValueError:
                values[:, column] = [self._number(i, name, c, blank) for i, c in enumerate(cells)]
            if finite and len(wrong := np.flatnonzero(~np.isfinite(values[:, column]))):
                raise self.error(wrong[0], f"column '{name}' is '{cells[wrong[0]]}', not finite")
        return values

    def integers(self, name: str) -> list[int]:
        """Exact at any length. A number that is not whole stays a float, for the agent to drop."""
        return [self._integer(row, name, cell) for row, cell in enumerate(self.cells(name))]

    def integers_or_blanks(self, name: str) -> list[int | None]:
        cells = enumerate(self.cells(name))
        return [self._integer(row, name, cell) if cell.strip() else None for row, cell in cells]

    def counts(self, *names: str) -> Floats:
        """Long, finite numbers that may have a fraction, and of which every digit matters."""
        for name in names:
            for row, cell in enumerate(self.cells(name)):
                self._check_digits(row, name, cell)
        return self.numbers(*names, finite=True)

    def _check_digits(self, row: int, name: str, cell: str) -> None:
        if _ROUNDED.fullmatch(self._plain(cell).strip()):
            cause = "which has lost digits; save the column as whole numbers"
            raise self.error(row, f"column '{name}' is '{cell.strip()}', {cause}")

    def _integer(self, row: int, name: str, cell: str) -> Any:
        try:
            return int(cell)
        except ValueError:
            rough = self._number(row, name, cell, None)
        self._check_digits(row, name, cell)
        if not 1.0 <= abs(rough) < _LARGEST_INTEGER:
            return rough or 0
        exact = Decimal(self._plain(cell).strip())
        return int(exact) if exact == int(exact) else rough

    def _plain(self, cell: str) -> str:
        text = cell.replace("\N{MINUS SIGN}", "-")
        return text.replace(",", ".") if self.decimal_comma else text

    def _number(self, row: int, name: str, cell: str, blank: float | None) -> float:
        if not cell.strip():
            if blank is None:
                raise self.error(row, f"column '{name}' is empty")
            return blank
        try:
            return float(self._plain(cell))
        except ValueError:
            raise self.error(row, f"column '{name}' is '{cell[:40]}', not a number") from None


def read_table(
    path: Path,
    required: Sequence[str],
    optional: Sequence[str] = (),
    warnings: list[str] | None = None,
) -> Table:
    """Read the named columns. Others, blank rows, `# ` comments and any title are passed over.

    If `warnings` is given, a last line with no newline and fewer cells than the header is dropped,
    and a warning is appended.
    """
    text = read_text(path)
    header_line, delimiter, header = _find_header(path, text, required)
    wanted = [name for name in (*required, *optional) if name in header]
    for name in wanted:
        if header.count(name) > 1:
            raise InputError(f"{path}:{header_line}: there are two columns named '{name}'")
    places = [header.index(name) for name in wanted]
    needed = max(header.index(name) for name in required) + 1
    rows: list[list[str]] = []
    lines = []
    source = io.StringIO(text, newline=None).readlines()
    reader = csv.reader(source, delimiter=delimiter, skipinitialspace=True)
    try:
        for row in reader:
            if reader.line_num <= header_line or not "".join(row).strip() or row[0][:2] == "# ":
                continue
            is_unended = not source[reader.line_num - 1].endswith("\n")
            # A line that is cut just after a delimiter lacks that cell too.
            cells = len(row) - (not row[-1] and len(row) <= needed)
            if is_unended and cells < len(header) and warnings is not None:
                warnings.append(f"{path}:{len(source)}: the last line is cut short, and is dropped")
                continue
            if len(row) < needed or "".join(row[len(header) :]).strip():
                counts = f"{len(row)} fields, but the header has {len(header)}"
                raise InputError(f"{path}:{reader.line_num}: the row has {counts}")
            rows.append([row[place] if place < len(row) else "" for place in places])
            lines.append(reader.line_num)
    except csv.Error as error:
        raise InputError(f"{path}:{reader.line_num}: {error}") from None
    columns = {name: [row[i] for row in rows] for i, name in enumerate(wanted)}
    return Table(path, columns, lines, decimal_comma=delimiter != ",")


def write_table(path: Path, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(header)
        writer.writerows(rows)


def _find_header(path: Path, text: str, required: Sequence[str]) -> tuple[int, str, list[str]]:
    """The line, delimiter and names of the first row that has all the required columns."""
    closest: tuple[int, list[str]] = (1, list(required))
    first_lines = text[:100_000].splitlines()[:_HEADER_WITHIN_LINES]
    for number, line in enumerate(first_lines, 1):
        for delimiter in _DELIMITERS:
            reader = csv.reader([line.lstrip("# ")], delimiter=delimiter, skipinitialspace=True)
            names = [cell.strip().lower() for cell in next(reader, [])]
            missing = [name for name in required if name not in names]
            if not missing:
                return number, delimiter, names
            if len(missing) < len(closest[1]):
                closest = (number, missing)
    cause = f"no column '{closest[1][0]}'" if text.strip() else "the file is empty"
    raise InputError(f"{path}:{closest[0]}: {cause}; the header needs {','.join(required)}")
