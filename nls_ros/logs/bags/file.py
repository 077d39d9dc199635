"""Open a bag of any format, and decode its messages."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from nls_ros.logs.bags.definitions import define, find_definition
from nls_ros.swarm.errors import InputError
from nls_ros.swarm.text import read_text

try:
    from rosbags.highlevel import AnyReader
    from rosbags.typesys import Stores, get_types_from_msg, get_typestore
except ImportError:
    raise InputError("reading a bag needs the library rosbags: pip install rosbags") from None

_SUFFIXES = (".bag", ".db3", ".mcap")


class Bag:
    def __init__(self, path: Path, definitions: Sequence[Path]) -> None:
        """`definitions` are folders of .msg files, for a bag that has none of its own."""
        if not path.exists():
            raise InputError(f"{path}: no such bag")
        if path.is_dir() and not (path / "metadata.yaml").is_file():
            raise InputError(f"{path}: no metadata.yaml; name the .db3, .mcap or .bag file itself")
        if not path.is_dir() and path.suffix not in _SUFFIXES:
            suffixes = ", ".join(_SUFFIXES)
            raise InputError(f"{path}: not a bag; expected a ROS 2 folder, or {suffixes}")
        self.path, self._folders = path, definitions
        with _reading(path):
            # Later distributions than Humble put the definitions in the bag.
            self._reader = AnyReader([path], default_typestore=get_typestore(Stores.ROS2_HUMBLE))
            self._reader.open()
        self.types = {own.topic: own.msgtype for own in self._reader.connections if own.msgcount}

    def close(self) -> None:
        self._reader.close()

    def define(self, type_name: str) -> None:
        """Find what the bag does not say of a type and its parts, as one from Humble does not."""
        define(self._reader.typestore, type_name, self._definition)

    def messages(self, topics: Sequence[str]) -> Iterator[tuple[str, int, object]]:
        """Each with its topic, and the time at which it was recorded."""
        wanted = [own for own in self._reader.connections if own.topic in topics]
        with _reading(self.path):
            for connection, received_ns, raw in self._reader.messages(wanted) if wanted else ():
                with _reading(f"{self.path}: {connection.topic}"):
                    message = self._reader.deserialize(raw, connection.msgtype)
                yield connection.topic, received_ns, message

    def count(self, topics: Sequence[str]) -> int:
        return sum(own.msgcount for own in self._reader.connections if own.topic in topics)

    def _definition(self, type_name: str) -> Any:
        standard = get_typestore(Stores.ROS2_HUMBLE).fielddefs
        if type_name in standard:
            return {type_name: standard[type_name]}
        if path := find_definition(type_name, self._folders):
            text = read_text(path)
            with _reading(path):
                return get_types_from_msg(text, type_name)
        name = type_name.split("/")[-1]
        remedy = f"source its workspace, or name the folder of {name}.msg with --definitions"
        raise InputError(f"{self.path}: the bag does not define {type_name}; {remedy}")


@contextmanager
def _reading(place: str | Path) -> Iterator[None]:
    """A damaged file raises whatever SQLite, a decompressor or `struct` does, so all is caught."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        cause = (str(error).splitlines() or [type(error).__name__])[0][:200]
        raise InputError(f"{place}: cannot be read: {cause}") from None
