"""What a study of a paper's figures hands to `nls reproduce`."""

from dataclasses import dataclass
from typing import Any, NamedTuple

from nls_ros.analysis.curves import Panel


class Table(NamedTuple):
    title: str
    header: list[str]
    rows: list[list[str]]


@dataclass(frozen=True)
class Study:
    tables: list[Table]
    data: dict[str, Any]  # For JSON, so with no NaN
    curves: list[Panel]
