"""Count a message's bytes in CDR, as DDS serializes it, from the annotations of its fields.

An `int` or a `float` has 8 bytes, and a narrower number one of the types below. A tuple of any
length is a sequence, which its length precedes, unless the field's metadata fixes a "length".
"""

from collections.abc import Callable
from dataclasses import fields, is_dataclass
from functools import cache
from operator import attrgetter
from typing import Annotated, Any, get_args, get_origin

Int8 = Annotated[int, 1]  # Signed or not, like the next two
Int16 = Annotated[int, 2]
Int32 = Annotated[int, 4]
Single = Annotated[float, 4]

HEADER_BYTES = 4  # Of the encapsulation, before the first field
_WIDTHS = {int: 8, float: 8, bool: 1}
_Field = tuple[Callable[[Any], Any], int, int | None]


def wire_end(part: Any, offset: int = 0) -> int:
    """The offset at which a text or a dataclass ends, if it is written from `offset` on."""
    if isinstance(part, str):
        return offset + -offset % 4 + 4 + len(part.encode()) + 1
    for read, width, count in _layout(part.__class__):
        if count is None:
            offset += -offset % 4 + 4
        if width:
            offset += -offset % width + width * (count or len(read(part)))
        elif count:
            offset = wire_end(read(part), offset)
        else:
            for item in read(part):
                offset = wire_end(item, offset)
    return offset


@cache
def _layout(kind: type, path: str = "") -> list[_Field]:
    """Each field's getter, its numbers' width or else 0, and its items' count if that is fixed."""
    layout: list[_Field] = []
    for field in sorted(fields(kind), key=lambda own: own.name != "version"):  # That is sent first.
        item: Any = field.type
        count: int | None = 1
        if is_dataclass(field.type):
            layout += _layout(item, f"{path}{field.name}.")
            continue
        if get_origin(item) is tuple:
            item, *others = get_args(item)
            count = field.metadata.get("length") if others == [...] else 1 + len(others)
        width = get_args(item)[1] if get_origin(item) is Annotated else _WIDTHS.get(item, 0)
        if width and count and layout and layout[-1][1] == width and layout[-1][2]:
            count += layout.pop()[2] or 0  # A run of like numbers is counted in one step.
        layout.append((attrgetter(path + field.name), width, count))
    return layout
