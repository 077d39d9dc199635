"""The lines that the shell of a DWM1001 prints after `lec` or `les`."""

import re
from typing import NamedTuple

# The shell prints two decimals, so fewer are a line cut short.
_NUMBER = r"-?[0-9]{1,6}\.[0-9]{2,6}"
_POSITION = ",".join([_NUMBER] * 3)
_LEC = re.compile(rf"\bAN[0-9]{{1,2}},([0-9A-F]{{4}}),{_POSITION},({_NUMBER})(?![^,\s])")
_LES = re.compile(rf"(?<![^\s>])([0-9A-F]{{4}})\[{_POSITION}\]=({_NUMBER})(?!\S)")


class AnchorRange(NamedTuple):
    id: str  # Four hexadecimal digits
    range: float  # m


def parse_line(line: str) -> list[AnchorRange]:
    """The entries that are whole. Prompts and noise are passed over."""
    entries = _LEC.findall(line) or _LES.findall(line)
    return [AnchorRange(anchor, float(distance)) for anchor, distance in entries]
