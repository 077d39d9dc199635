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


class Section(BaseModel, frozen=True):
    """A mapping in a file. Its fields are the keys."""


Model = TypeVar("Model", bound=Section)


def number(default: float | None, low: float, high: float) -> Any:
    """A field with its range. The bounds also keep out NaN and infinity."""
    return Field(default, ge=low, le=high)


@cache
def keys_of(model: type[Section]) -> dict[str, Any]:
    """Each key's type, without the `Optional` of an optional one."""
    keys = {}
    for name, kind in get_type_hints(model).items():
        if not name.startswith(("_", "model_")):
            optional = get_origin(kind) is Union
            keys[name] = get_args(kind)[0] if optional else kind
    return keys


def validate(model: type[Model], document: Document) -> Model:
    data = _check_shape(model, document.data, (), document)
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


def _check_shape(kind: Any, value: Any, key: Key, document: Document) -> Any:
    """Check keys, choices and lengths, which Pydantic's versions word too differently.

    Returns the value without its empty keys, which take their defaults.
    """
    if get_origin(kind) is tuple:
        return _check_list(get_args(kind), value, key, document)
    if get_origin(kind) is dict and get_args(kind)[1] is str:
        if not isinstance(value, dict):
            raise document.error(key, "expected names with names, as in {old: new}")
        return {name: _check_shape(str, own, (*key, name), document) for name, own in value.items()}
    if get_origin(kind) is dict and get_args(kind)[1] is Any:
        if not isinstance(value, dict):
            raise document.error(key, "expected names with values, as in {rate: 100}")
        return {
            name: _check_shape(
                tuple[str, ...] if isinstance(own, list) else str, own, (*key, name), document
            )
            for name, own in value.items()
        }
    if get_origin(kind) is dict:
        return _check_numbers(value, key, document)
    if isinstance(kind, type) and issubclass(kind, Section):
        if not isinstance(value, dict):
            raise document.error(key, f"expected keys such as '{next(iter(keys_of(kind)))}: ...'")
        known = keys_of(kind)
        for name in value:
            if name not in known:
                raise document.error((*key, name), f"unknown key; {suggest(name, known)}")
        return {
            name: _check_shape(known[name], item, (*key, name), document)
            for name, item in value.items()
            if item is not None
        }
    if value is None or isinstance(value, dict | list):
        raise document.error(key, "expected a single value")
    if get_origin(kind) is Literal:
        choices = {str(choice).lower(): choice for choice in get_args(kind)}
        word = str(value).lower().removesuffix(".0")
        if word not in choices:
            raise document.error(key, f"'{value}' is not allowed; {suggest(word, choices)}")
        return choices[word]
    return value


def _check_numbers(value: Any, key: Key, document: Document) -> dict[str, float]:
    """A mapping whose keys are the user's own."""
    if not isinstance(value, dict):
        raise document.error(key, "expected names with numbers, as in {rate: 0.1}")
    for name, item in value.items():
        try:
            finite = math.isfinite(float(item))
        except (TypeError, ValueError):
            finite = False
        if not finite:
            raise document.error((*key, name), "expected a finite number")
    return {name: float(item) for name, item in value.items()}


def _check_list(kinds: tuple[Any, ...], value: Any, key: Key, document: Document) -> list[Any]:
    if kinds[-1] is Ellipsis:
        if not isinstance(value, list):
            raise document.error(key, "expected a list")
        return [_check_shape(kinds[0], item, (*key, i), document) for i, item in enumerate(value)]
    try:
        numbers = [float(item) for item in value] if isinstance(value, list) else []
    except (TypeError, ValueError):
        numbers = []
    if len(numbers) != len(kinds) or not all(abs(item) <= MAX_COORDINATE for item in numbers):
        raise document.error(key, f"expected {len(kinds)} finite numbers, as in [1.5, 0, 2]")
    return numbers
