"""A YAML file that remembers where each key stood, so that an error can name the line."""

import copy
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import yaml

from nls_ros.swarm.errors import InputError
from nls_ros.swarm.limits import MAX_YAML_BYTES, MAX_YAML_DEPTH, MAX_YAML_VALUES
from nls_ros.swarm.text import read_text

Key = tuple[str | int, ...]

_LOADER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)  # The first is ten times as fast.
# What an editor or a web page slips in, and YAML stumbles on only in a later line
_STRAYS = {
    r"^[^#\n]*\xa0": "it has a no-break space; type a plain one",
    r"^ *\t": "it is indented with a tab; use spaces",
}


@dataclass
class Document:
    """Nested dicts and lists whose scalars are all text or None.

    The schema decides what is a number. YAML's own guesses would turn the id 007 into 7.
    """

    source: str
    data: Any
    places: dict[Key, str] = field(default_factory=dict)

    @classmethod
    def read(cls, path: Path) -> "Document":
        return cls.parse(read_text(path, MAX_YAML_BYTES), str(path))

    @classmethod
    def parse(cls, text: str, source: str) -> "Document":
        document = cls(source, None)
        try:
            _check_size(text, source)
            if (root := yaml.compose(text, _LOADER)) is not None:
                document.data = document._convert(root, ())
        except yaml.MarkedYAMLError as error:
            for pattern, cause in _STRAYS.items():
                if stray := re.search(pattern, text, re.MULTILINE):
                    number = text.count("\n", 0, stray.end()) + 1
                    raise InputError(f"{source}:{number}: not valid YAML: {cause}") from None
            line = f":{error.problem_mark.line + 1}" if error.problem_mark else ""
            raise InputError(f"{source}{line}: not valid YAML: {error.problem}") from None
        except (yaml.YAMLError, UnicodeError) as error:
            raise InputError(f"{source}: not valid YAML: {str(error).splitlines()[0]}") from None
        return document

    def error(self, key: Key, cause: str) -> InputError:
        """An error at `key`, placed at the nearest key that the file holds."""
        known = (key[:length] for length in range(len(key), -1, -1))
        place = next((self.places[part] for part in known if part in self.places), self.source)
        name = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in key)
        return InputError(f"{place}: {name.lstrip('.')}: {cause}" if key else f"{place}: {cause}")

    def put(self, key: Key, value: Any, place: str) -> None:
        """Set a value, making the sections on its way. Errors in it then name `place`."""
        self.places[key] = place
        section: Any = self.data
        for depth, part in enumerate(key, 1):
            fits = isinstance(section, list if isinstance(part, int) else dict)
            if not fits:
                raise InputError(f"{place}: '{key[depth - 2]}' has no key '{part}'")
            if depth == len(key):
                self._forget(key, section[part] if isinstance(part, int) else section.get(part))
                section[part] = copy.deepcopy(value)
            elif isinstance(part, str) and section.get(part) is None:
                section[part] = {}
                self.places[key[:depth]] = place
            section = section[part]

    def _forget(self, key: Key, value: Any) -> None:
        """The places of what a value holds."""
        inner = enumerate(value) if isinstance(value, list) else ()
        for part, item in value.items() if isinstance(value, dict) else inner:
            self.places.pop((*key, part), None)
            self._forget((*key, part), item)

    def _convert(self, node: yaml.Node, key: Key) -> Any:
        self.places.setdefault(key, f"{self.source}:{node.start_mark.line + 1}")
        if isinstance(node, yaml.SequenceNode):
            return [self._convert(item, (*key, i)) for i, item in enumerate(node.value)]
        if isinstance(node, yaml.MappingNode):
            return self._convert_mapping(node, key)
        return None if node.tag.endswith(":null") else node.value

    def _convert_mapping(self, node: yaml.Node, key: Key) -> dict[str, Any]:
        merged: dict[str, Any] = {}
        own: dict[str, Any] = {}
        for name, value in node.value:
            if not isinstance(name, yaml.ScalarNode):
                raise self.error(key, "a key must be a plain word")
            self.places[(*key, name.value)] = f"{self.source}:{name.start_mark.line + 1}"
            if name.value in own:
                raise self.error((*key, name.value), "this key is given twice")
            if name.tag.endswith(":merge"):
                for part in value.value if isinstance(value, yaml.SequenceNode) else [value]:
                    if not isinstance(part, yaml.MappingNode):
                        raise self.error((*key, name.value), "only a mapping can be merged")
                    merged = self._convert(part, key) | merged
            else:
                own[name.value] = self._convert(value, (*key, name.value))
        return merged | own


def _check_size(text: str, source: str) -> None:
    """Refuse too much before anything is built: a few aliases can stand for billions of values."""
    values, deepest = 0, 0
    begun: list[tuple[str | None, int, int]] = []  # Each open list's name, and those two before it
    named: dict[str | None, tuple[int, int]] = {}  # The values and the depth that each stands for
    for event in yaml.parse(text, _LOADER):
        if isinstance(event, yaml.ScalarEvent):
            values += 1
            named[event.anchor] = (1, 0)
        elif isinstance(event, yaml.AliasEvent):
            within_itself = any(event.anchor == name for name, _, _ in begun)
            count, depth = (0, MAX_YAML_DEPTH) if within_itself else named.get(event.anchor, (1, 0))
            values, deepest = values + count, max(deepest, len(begun) + depth)
        elif isinstance(event, yaml.CollectionStartEvent):
            begun.append((event.anchor, values, deepest))
            values, deepest = values + 1, len(begun)
        elif isinstance(event, yaml.CollectionEndEvent):
            name, values_before, deepest_before = begun.pop()
            named[name] = (values - values_before, deepest - len(begun))
            deepest = max(deepest, deepest_before)
        if deepest > MAX_YAML_DEPTH or values > MAX_YAML_VALUES:
            many = f"holds more than {MAX_YAML_VALUES:,} keys and values"
            cause = f"nested more than {MAX_YAML_DEPTH} deep" if deepest > MAX_YAML_DEPTH else many
            line = f":{event.start_mark.line + 1}" if event.start_mark else ""
            raise InputError(f"{source}{line}: {cause}")
