"""Find the definitions of message types, in the sourced workspaces and in other folders."""

import os
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any


def define(store: Any, type_name: str, definition: Callable[[str], Any]) -> None:
    """Give a type store of rosbags what it lacks of a type and its parts."""
    if type_name not in store.fielddefs:
        store.register(definition(type_name))
    for _, field in store.fielddefs[type_name][1]:
        inner = field[1][0] if field[0].name in ("ARRAY", "SEQUENCE") else field
        if inner[0].name == "NAME":
            define(store, inner[1], definition)


def find_definition(type_name: str, folders: Iterable[Path] = ()) -> Path | None:
    """A type's .msg file."""
    prefixes = filter(None, os.environ.get("AMENT_PREFIX_PATH", "").split(os.pathsep))
    package, name = type_name.split("/")[0], type_name.split("/")[-1]
    for folder in (*folders, *(Path(prefix) / "share" for prefix in prefixes)):
        for home in (folder / package / "msg", folder / "msg", folder):
            if (path := home / f"{name}.msg").is_file():
                return path
    return None
