"""Count a message's bytes in CDR, as DDS serializes it, from the annotations of its fields.

An `int` or a `float` has 8 bytes, and a narrower number one of the types below. A tuple of any
length is a sequence, which its length precedes, unless the field's metadata fixes a "length".
"""

from dataclasses import fields
from functools import cache
from typing import Annotated, Any, get_args, get_origin

Int8 = Annotated[int, 1]  # Signed or not, like the next two
Int16 = Annotated[int, 2]
Int32 = Annotated[int, 4]
Single = Annotated[float, 4]

HEADER_BYTES = 4  # Of the encapsulation, before the first field
_WIDTHS = {int: 8, float: 8, bool: 1}


def wire_end(part: Any, offset: int = 0) -> int:
    """The offset at which a text or a dataclass ends, if it is written from `offset` on."""
    if isinstance(part, str):
        return offset + -offset % 4 + 4 + len(part.encode()) + 1
    for name, width, count in _layout(part.__class__):
        if count is None:
            offset += -offset % 4 + 4
        if width:
            offset += -offset % width + width * (count or len(getattr(part, name)))
        elif count:
            offset = wire_end(getattr(part, name), offset)
        else:
            for item in getattr(part, name):
                offset = wire_end(item, offset)
    return offset


@cache
def _layout(kind: type) -> list[tuple[str, int, int | None]]:
    """Each field's name, its numbers' width or else 0, and its items' count if that is fixed."""
    layout: list[tuple[str, int, int | None]] = []
    for field in sorted(fields(kind), key=lambda own: own.name != "version"):  # That is sent first.
        item: Any = field.type
        count: int | None = 1
        if get_origin(item) is tuple:
            item, *others = get_args(item)
            count = field.metadata.get("length") if others == [...] else 1 + len(others)
        width = get_args(item)[1] if get_origin(item) is Annotated else _WIDTHS.get(item, 0)
        if width and count and layout and layout[-1][1] == width and layout[-1][2]:
            count += layout.pop()[2] or 0  # A run of like numbers is counted in one step.
        layout.append((field.name, width, count))
    return layout
