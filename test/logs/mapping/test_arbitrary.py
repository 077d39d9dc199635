"""Whatever a mapping or a message holds, there is a result or a named refusal, and nothing runs."""

import json
from contextlib import suppress
from types import SimpleNamespace as Message

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from nls_ros.api import InputError
from nls_ros.logs.mapping.file import all_presets, build_mapping, presets
from nls_ros.logs.mapping.mapper import Mapper
from nls_ros.logs.mapping.syntax import Misfit
from nls_ros.swarm.document import Document
from nls_ros.swarm.hardware import Datum
from nls_ros.swarm.schema import keys_of, to_data
from nls_ros.swarm.sources import SourceKeys

pytestmark = pytest.mark.slow

SOURCES = [source for mapping in all_presets() for source in mapping]
DATUM = Datum(latitude=47, longitude=8, altitude=500)
PIECES = [*"{}[]|.:,*/- _0", "item", "topic", "index", "data", "x", "hex16", "low4", "__class__"]
notations = st.lists(st.sampled_from(PIECES), max_size=8).map("".join) | st.text(max_size=8)
numbers = st.integers(-(2**63), 2**64 - 1) | st.integers(0, 3) | st.floats() | st.floats(0, 50)
lists = st.builds(
    lambda size, *two: (list(two) * 18)[:size], st.sampled_from([0, 3, 4, 9, 36]), numbers, numbers
)
values = st.one_of(numbers, numbers, numbers, lists, lists.map(np.array), notations, st.binary())


def trap(*arguments):
    pytest.fail("a mapping has called a field")


class Anything:
    """A message that has whatever field it is asked for, with whatever in it."""

    def __init__(self, draw, depth=0):
        self._draw, self._depth = draw, depth

    def __getattr__(self, name):
        assert not name.startswith("_")
        draw = self._draw
        shape = draw(st.integers(0, 11)) if self._depth < 4 else 0
        if name in ("header", "stamp", "pose", "twist", "status") and shape < 10:
            shape = 8
        if shape < 8:
            value = draw(values)
        elif shape < 11:
            inner = Anything(draw, self._depth + 1)
            value = [inner] if shape == 10 else inner
        elif (value := draw(st.sampled_from([trap, None, "absent"]))) == "absent":
            raise AttributeError(name)
        setattr(self, name, value)
        return value


def assert_read_or_refused(source, draw):
    mapper = Mapper(source, dict.fromkeys(source.topic.captures, "7"), DATUM)
    with suppress(Misfit):
        for reading in mapper.read(Anything(draw)):
            assert reading.stamp_ns is None or 0 < reading.stamp_ns < 2**63
            assert all(isinstance(name, str) for name in reading[2:5])
            wanted = int if reading.kind == "exchange" else float
            assert {type(value) for value in reading.values} == {wanted}


@settings(max_examples=200)
@given(st.sampled_from(SOURCES), st.data())
def test_any_message_through_a_preset(source, data):
    assert_read_or_refused(source, data.draw)


@settings(max_examples=150)
@given(
    st.sampled_from(SOURCES),
    st.sampled_from(list(keys_of(SourceKeys))),
    notations | st.none() | st.lists(notations) | st.dictionaries(notations, notations | numbers),
    st.data(),
)
def test_any_value_for_any_key_of_a_source(source, key, value, data):
    text = json.dumps({"format": 1, "sources": [to_data(source.keys) | {key: value}]})
    try:
        (changed,) = build_mapping(Document.parse(text, "m.yaml"))
    except InputError as error:
        assert str(error).startswith("m.yaml:1: ")  # noqa: PT017
    else:
        assert_read_or_refused(changed, data.draw)


@settings(max_examples=100)
@given(
    st.sampled_from([path.read_text() for path in presets().values()]),
    st.floats(0, 1),
    st.integers(0, 30),
    st.text("&*!<>:-?#'\"{}[],\n\t\0 a1", max_size=6) | st.text(max_size=6),
)
def test_any_edit_to_a_mappings_text(text, share, removed, typed):
    at = int(share * len(text))
    with suppress(InputError):
        assert build_mapping(Document.parse(text[:at] + typed + text[at + removed :], "m.yaml"))


def test_a_python_tag_is_only_text():
    text = "{format: 1, sources: [{kind: height, types: [a/B], z: !!python/name:os.getpid pid}]}"
    (source,) = build_mapping(Document.parse(text, "m.yaml"))
    assert Mapper(source, {}).read(Message(pid=2))[0].values == (2.0,)
