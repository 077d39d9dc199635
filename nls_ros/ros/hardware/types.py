"""Load a message type by its name, so that the package depends on no vendor's."""

import importlib
from typing import Any

from ament_index_python import has_resource

from nls_ros.swarm.errors import InputError


def is_installed(package: str) -> bool:
    """Whether it is a package of messages. A name from the network must import nothing else."""
    return package.isidentifier() and bool(has_resource("rosidl_interfaces", package))


def load_type(type_name: str) -> Any:
    """Import a message type, named like `sensor_msgs/Imu` or `sensor_msgs/msg/Imu`."""
    package, name = type_name.split("/")[0], type_name.split("/")[-1]
    if not is_installed(package):
        raise InputError(
            f"the package {package} is not installed; build it and source its workspace"
        )
    try:
        kind = getattr(importlib.import_module(f"{package}.msg"), name)
        kind.__class__.__import_type_support__()
    except Exception as error:  # rosidl has an error of its own for a library that is missing.
        raise InputError(f"{package}/{name} cannot be loaded: {error}") from None
    return kind
