"""What a study of a paper's figures hands to `nls reproduce`."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from nls_ros.analysis.curves import Panel


class Table(NamedTuple):
    title: str
    header: list[str]
    rows: list[list[str]]

    @classmethod
    def of(cls, title: str, rows: Sequence[dict[str, str]]) -> "Table":
        """A table of rows that have their cells by heading."""
        return cls(title, list(rows[0]), [list(row.values()) for row in rows])

    @classmethod
    def of_figures(cls, title: str, cases: dict[str, dict[str, float]]) -> "Table":
        """A row for each case, with its figures to three decimals."""
        cells = {label: {k: f"{v:.3f}" for k, v in own.items()} for label, own in cases.items()}
        return cls.of(title, [{"case": label} | own for label, own in cells.items()])


class Study(NamedTuple):
    tables: list[Table]
    data: dict[str, Any]  # For JSON, so with no NaN
    curves: Sequence[Panel] = ()
    warnings: Sequence[str] = ()
