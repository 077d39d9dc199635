"""Write into a log's swarm file all that a node would have applied to a bag's readings."""

from collections.abc import Sequence

from nls_ros.logs.bags.file import Bag
from nls_ros.logs.bags.routes import Route
from nls_ros.swarm.config import Swarm
from nls_ros.swarm.errors import InputError
from nls_ros.swarm.mountings import PARAMETERS, Frames, with_parameters

_TRANSFORMS = "tf2_msgs/msg/TFMessage"
_FALSE = ("false", "no", "off", "0")


def read_frames(bag: Bag, warnings: list[str]) -> Frames:
    """The static transforms, in any namespace."""
    frames, named = Frames(), (own for own in bag.types if own.endswith("/tf_static"))
    if topics := [topic for topic in named if bag.types[topic] == _TRANSFORMS]:
        bag.define(_TRANSFORMS)
    for topic, _, message in bag.messages(topics):
        if frames.add(getattr(message, "transforms", ())):
            warnings.append(
                f"{topic}: a transform is no rotation or is not finite, and is left out"
            )
    return frames


def mounted(swarm: Swarm, routes: Sequence[Route], frames: Frames, warnings: list[str]) -> Swarm:
    """The swarm with its robots' parameters, and then TF's poses, as its keys."""
    slant = set()
    for route in routes:
        for name, frame in dict.fromkeys((own.robot, own.frame) for _, own in route.readings):
            frames.named[name, route.kind] = frame
            slant |= {name} if "distance" in route.mapper.source.paths else set()
    for index, robot in enumerate(swarm.robots):
        stated = robot.parameters
        tilts = robot.name in slant and str(stated.get("height_tilts")).lower() not in _FALSE
        if tilts or not stated.keys().isdisjoint(PARAMETERS):
            try:
                swarm = with_parameters(swarm, swarm.robots[index], stated, tilts)
            except InputError:
                raise
            except (TypeError, ValueError):
                cause = "a latency or a mounting is no number, or no list of three"
                raise InputError(f"{robot.name}'s parameters: {cause}") from None
    for robot in swarm.robots:
        for frame in frames.missing(robot):
            warnings.append(f"/tf_static: nothing ties '{frame}' to {robot.name}'s body")
    return frames.applied(swarm)
