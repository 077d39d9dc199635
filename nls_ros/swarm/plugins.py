"""Find a model that a swarm file names: a registered one, or an installed package's."""

from importlib.metadata import entry_points
from typing import TypeVar

from nls_ros.swarm.errors import InputError, suggest

Model = TypeVar("Model")


def find_model(registered: dict[str, Model], group: str, name: str, place: str) -> Model:
    """The model of this name. One from the entry-point `group` is added to the `registered`."""
    if name not in registered:
        installed = {entry.name: entry for entry in entry_points(group=group)}
        if name not in installed:
            known = [*registered, *installed]
            raise InputError(f"{place}: there is no model '{name}'; {suggest(name, known)}")
        registered[name] = installed[name].load()
    return registered[name]
