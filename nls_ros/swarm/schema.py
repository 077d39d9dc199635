"""Check a document against Pydantic models, and report the first fault in the file's own terms.

Ubuntu 22.04 and 24.04, and so rosdep, have Pydantic 1; pip has Pydantic 2. The schemas use only
what the two share. An optional key is an `Optional`, because Pydantic 1.8 cannot read `X | None`.
"""

import math
from functools import cache
from typing import Any, Literal, TypeVar, Union, get_args, get_origin, get_type_hints

from pydantic import BaseModel, Field, ValidationError

from nls_ros.swarm.document import Document, Key
from nls_ros.swarm.errors import suggest

MAX_COORDINATE = 1e7  # m; admits UTM
_EXAMPLES = {
    str: "names, as in {old: new}",
    float: "numbers, as in {rate: 0.1}",
    Any: "values, as in {rate: 100}",
}


class Section(BaseModel, frozen=True):
    """A mapping in a file. Its fields are the keys."""


Model = TypeVar("Model", bound=Section)


def number(default: float | None, low: float, high: float) -> Any:
    """A field with its range. The bounds also keep out NaN and infinity."""
    return Field(default, ge=low, le=high)


@cache
def keys_of(model: type[Section]) -> dict[str, Any]:
    """Each key's type, without the `Optional` of an optional one."""
    return {
        name: get_args(kind)[0] if get_origin(kind) is Union else kind
        for name, kind in get_type_hints(model).items()
        if not name.startswith(("_", "model_"))
    }


def validate(model: type[Model], document: Document) -> Model:
    data = _normalize(model, document.data, (), document)
    try:
        return model(**data)
    except ValidationError as error:
        first = error.errors()[0]
        value = data
        for part in first["loc"]:
            value = value[part] if isinstance(part, int) else value.get(part)
        if value is None:
            raise document.error(first["loc"], "this key is required") from None
        cause = first["msg"].replace("Input should", "should").split(", unable to parse")[0]
        raise document.error(first["loc"], f"{cause}, not '{value}'") from None


def to_data(value: Any) -> Any:
    """Plain dicts and lists that `validate` turns back into `value`. Defaults are left out."""
    if isinstance(value, Section):
        given = getattr(value, "model_fields_set", None)
        given = value.__fields_set__ if given is None else given
        return {key: to_data(getattr(value, key)) for key in keys_of(type(value)) if key in given}
    if isinstance(value, dict):
        return dict(value)
    return [to_data(item) for item in value] if isinstance(value, tuple) else value


def _normalize(kind: Any, value: Any, key: Key, document: Document) -> Any:
    """Check the nesting, keys and choices of `value`, and drop empty keys so that defaults apply.

    Pydantic checks the rest. Its version 1 would take a list of pairs for a mapping, and neither
    version suggests the nearest word.
    """

    def expect(holds: bool, what: str) -> None:
        if not holds:
            raise document.error(key, f"expected {what}")

    def child(kind: Any, part: str | int) -> Any:
        return _normalize(kind, value[part], (*key, part), document)

    if kind is Any:
        kind = tuple[str, ...] if isinstance(value, list) else str
    origin, inner = get_origin(kind), get_args(kind)
    if origin is tuple and inner[-1] is Ellipsis:
        expect(isinstance(value, list), "a list")
        return [child(inner[0], index) for index in range(len(value))]
    if origin is tuple:
        fits = isinstance(value, list) and [_size(own) <= MAX_COORDINATE for own in value]
        expect(fits == [True] * len(inner), f"{len(inner)} finite numbers, as in [1.5, 0, 2]")
        return [float(own) for own in value]
    if origin is dict:
        expect(isinstance(value, dict), f"names with {_EXAMPLES[inner[1]]}")
        for name in value:
            if inner[1] is float and not math.isfinite(_size(value[name])):
                raise document.error((*key, name), "expected a finite number")
        return {name: child(inner[1], name) for name in value}
    if origin is None and issubclass(kind, Section):
        known = keys_of(kind)
        expect(isinstance(value, dict), f"keys such as '{next(iter(known))}: ...'")
        for name in value:
            if name not in known:
                raise document.error((*key, name), f"unknown key; {suggest(name, known)}")
        return {name: child(known[name], name) for name in value if value[name] is not None}
    expect(not isinstance(value, dict | list | None), "a single value")
    if origin is Literal:
        choices = {str(choice).lower(): choice for choice in inner}
        word = str(value).lower().removesuffix(".0")
        if word not in choices:
            raise document.error(key, f"'{value}' is not allowed; {suggest(word, choices)}")
        return choices[word]
    return value


def _size(value: Any) -> float:
    """The absolute value of a number, or NaN for anything else."""
    try:
        return abs(float(value))
    except (TypeError, ValueError):
        return math.nan
