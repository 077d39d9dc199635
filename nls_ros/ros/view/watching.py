"""What `nls swarm` runs beside a swarm for those who watch it: markers, a viewer and a bag."""

import shutil
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from nls_ros.ros.launch.plan import Plan, Process, plan_markers
from nls_ros.ros.launch.processes import Processes


class Watching(NamedTuple):
    viewer: Sequence[str] = ()  # Its command
    bag: Path | None = None


@contextmanager
def watch(watching: Watching, plan: Plan, node: Any, processes: Processes) -> Iterator[None]:
    with ExitStack() as stack:
        if watching.bag is not None:
            from nls_ros.ros.launch.bag import record_bag  # rosbags is slow to import.

            stack.enter_context(record_bag(node, watching.bag))
            shutil.copy(plan.swarm_file, watching.bag / "swarm.yaml")
        if watching.viewer or watching.bag is not None:
            processes.start(plan_markers(plan.swarm_file, walls=plan.walls))
        if watching.viewer:
            processes.start(Process("rviz2", "", {}, command=watching.viewer, optional=True))
        yield
