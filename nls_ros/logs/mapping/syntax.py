"""The small notations of a mapping: field paths, id templates, topic patterns and axes.

Each is parsed into plain data. A path only reads public attributes and list items, so a mapping
cannot call anything. A notation that is malformed raises ValueError.
"""

import re
from array import array
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from nls_ros.maths.arrays import Floats

_NAME = r"[A-Za-z][A-Za-z0-9_]*"
_STEP = re.compile(rf"({_NAME})(?:\[([0-9]{{1,6}})\])?")
_WILDCARD = re.compile(rf"(\*|\{{{_NAME}\}})")
_MOST_WILDCARDS = 3  # Between two slashes; the cost of a failed match grows as this power.
_LONGEST = 200  # Characters
_BITS = {"uint16": (0, 2**16), "low4": (0, 16), "high4": (4, 16)}  # A shift, and a modulus
_AXES = {"x": 0, "y": 1, "z": 2}


class Misfit(Exception):
    """A message does not have the shape that its mapping expects."""


@dataclass(frozen=True)
class Scope:
    """What paths are read from: a message, and beside it `topic`, `item` and `index`."""

    message: object
    extras: dict[str, object]


@dataclass(frozen=True)
class FieldPath:
    """As `pose.position` or `values[2]`. Of `tag_id|tagId`, the first that exists is read."""

    text: str
    choices: tuple[tuple[str | int, ...], ...]

    @classmethod
    def parse(cls, text: str) -> "FieldPath":
        choices = []
        for choice in _short(text).split("|"):
            steps: list[str | int] = []
            for word in choice.strip().split("."):
                if not (match := _STEP.fullmatch(word)):
                    raise ValueError(f"'{text}' is not a field, such as pose.position or values[2]")
                steps += [match[1], int(match[2])] if match[2] else [match[1]]
            choices.append(tuple(steps))
        return cls(text, tuple(choices))

    def read(self, scope: Scope) -> Any:
        for steps in self.choices:
            value: Any = scope.message
            if isinstance(steps[0], str) and steps[0] in scope.extras:
                value, steps = scope.extras[steps[0]], steps[1:]
            try:
                for step in steps:
                    value = value[step] if isinstance(step, int) else getattr(value, step)
            except (AttributeError, LookupError, TypeError):
                continue
            return value
        raise Misfit(f"has no field '{self.text}'")

    def number(self, scope: Scope) -> float:
        return float(self._numeric(self.read(scope)))

    def integer(self, scope: Scope) -> int:
        """Exact, as ticks must be."""
        value = self._numeric(self.read(scope))
        if not float(value).is_integer():
            raise Misfit(f"has no whole number in '{self.text}'")
        return int(value)

    def vector(self, scope: Scope, size: int = 3) -> Floats:
        """From a list, or from the fields x, y, z and w."""
        value = self.read(scope)
        if hasattr(value, "x"):
            value = [getattr(value, axis, None) for axis in "xyzw"[:size]]
        if not is_list(value) or len(value) != size:
            raise Misfit(f"does not have {size} numbers in '{self.text}'")
        return np.array([self._numeric(part) for part in value], float)

    def _numeric(self, value: Any) -> Any:
        if not isinstance(value, Real | np.bool_):
            raise Misfit(f"has no number in '{self.text}'")
        return value


@dataclass(frozen=True)
class Template:
    """Text with fields in braces, as `uav{topic.n}` or `{anchor_id:hex16}`."""

    parts: tuple[str | tuple[FieldPath, str], ...]

    @classmethod
    def parse(cls, text: str) -> "Template":
        parts: list[str | tuple[FieldPath, str]] = []
        for place, piece in enumerate(re.split(r"\{([^{}]*)\}", _short(text))):
            if place % 2:
                path, _, style = piece.partition(":")
                form = _styles(style)[1]
                if form not in ("", "hex16") and "," not in form:
                    known = "uint16, hex16, low4, high4 or a list such as N,A,T"
                    raise ValueError(f"'{form}' is not {known}")
                parts.append((FieldPath.parse(path), style))
            elif "{" in piece or "}" in piece:
                raise ValueError(f"'{text}' has a brace without its partner")
            else:
                parts.append(piece)
        return cls(tuple(parts))

    @property
    def paths(self) -> list[FieldPath]:
        return [part[0] for part in self.parts if not isinstance(part, str)]

    def fill(self, scope: Scope) -> str:
        return "".join(p if isinstance(p, str) else _written(*p, scope) for p in self.parts)


def _written(path: FieldPath, style: str, scope: Scope) -> str:
    if not style and isinstance(value := path.read(scope), str):
        return value.strip()
    number, (bits, form) = path.integer(scope), _styles(style)
    if bits:
        number = (number >> _BITS[bits][0]) % _BITS[bits][1]
    if "," in form:
        labels = form.split(",")
        return labels[number] if 0 <= number < len(labels) else str(number)
    return format(number % 2**16, "04X") if form else str(number)


def _styles(style: str) -> tuple[str, str]:
    """Which bits of a number to take, and how to write them. Either may be left out."""
    bits, _, form = style.partition(":")
    return (bits, form) if bits in _BITS else ("", style)


@dataclass(frozen=True)
class TopicPattern:
    """`*` and `{name}` stand for text without a slash. Without a leading slash, any namespace."""

    absolute: bool
    segments: tuple[re.Pattern[str], ...]
    captures: tuple[str, ...]

    @classmethod
    def parse(cls, text: str) -> "TopicPattern":
        segments, captures = [], list[str]()
        for segment in _short(text).removeprefix("/").split("/"):
            pieces = _WILDCARD.split(segment)
            if not segment or not re.fullmatch(r"\w*", "".join(pieces[::2])):
                raise ValueError(f"'{text}' is not a topic, such as /uwb/{{tag}}/range")
            if len(pieces[1::2]) > _MOST_WILDCARDS:
                raise ValueError(f"over {_MOST_WILDCARDS} wildcards between two slashes")
            captures += (piece[1:-1] for piece in pieces[1::2] if piece != "*")
            pieces[1::2] = (".*" if piece == "*" else "(.+?)" for piece in pieces[1::2])
            segments.append(re.compile("".join(pieces)))
        if len(set(captures)) < len(captures):
            raise ValueError(f"'{text}' has one name in braces twice")
        return cls(text.startswith("/"), tuple(segments), tuple(captures))

    def match(self, topic: str) -> dict[str, str] | None:
        """What each name in braces stands for, if the topic fits."""
        words = topic.strip("/").split("/")
        spare = len(words) - len(self.segments)
        if spare < 0 or (spare and self.absolute):
            return None
        found: list[str] = []
        for segment, word in zip(self.segments, words[spare:], strict=True):
            if not (match := segment.fullmatch(word)):
                return None
            found += match.groups()
        return dict(zip(self.captures, found, strict=True))


def is_list(value: object) -> bool:
    return isinstance(value, list | tuple | array) or (
        isinstance(value, np.ndarray) and value.ndim > 0
    )


def parse_axes(names: Sequence[str]) -> Floats:
    """The rotation from a message's axes to ours, given which of them are our x, y and z."""
    if len(names) != 3 or sorted(name.removeprefix("-") for name in names) != list(_AXES):
        raise ValueError("expected x, y and z once each, as in [x, -y, -z]")
    rotation = np.zeros((3, 3))
    for row, name in enumerate(names):
        rotation[row, _AXES[name[-1]]] = -1.0 if name[0] == "-" else 1.0
    if np.linalg.det(rotation) < 0:
        raise ValueError("these axes are left-handed; change one sign")
    return rotation


def _short(text: str) -> str:
    if len(text) > _LONGEST:
        raise ValueError(f"longer than {_LONGEST} characters")
    return text
