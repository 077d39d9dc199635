"""Start a plan's processes without `launch`, and leave none behind."""

import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import yaml

from nls_ros.ros.launch.plan import Process
from nls_ros.ros.launch.tether import PARENT_VARIABLE, tethered
from nls_ros.swarm.errors import ProcessFailed

_GRACE_S = 10.0


class Processes:
    """A context in which nodes run, with their parameters and output in the folder `scratch`."""

    def __init__(self, scratch: Path) -> None:
        self._scratch = scratch
        self.running: dict[str, subprocess.Popen[bytes]] = {}
        self._optional: set[str] = set()

    def __enter__(self) -> "Processes":
        return self

    def __exit__(self, *exception: object) -> None:
        for child in self.running.values():
            child.send_signal(signal.SIGINT)
        deadline_s = time.monotonic() + _GRACE_S
        for child in self.running.values():
            try:
                child.wait(max(deadline_s - time.monotonic(), 0.0))
            except subprocess.TimeoutExpired:
                child.kill()
                child.wait()

    def start(self, process: Process) -> subprocess.Popen[bytes]:
        own = {PARENT_VARIABLE: str(os.getpid()), "ROS_LOG_DIR": str(self._scratch)}
        if process.optional:
            self._optional.add(process.label)
        with self._file(process.label, ".log").open("wb") as output:
            self.running[process.label] = subprocess.Popen(
                tethered(*process.command) if process.command else self._node_command(process),
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                env=os.environ | process.environment | own,
                start_new_session=True,  # Ctrl-C reaches only the parent, which ends them.
            )
        return self.running[process.label]

    def check(self, may_finish: str | None = None) -> None:
        """Raise if a process has ended, unless it is the one that may, and has ended well.

        The failure of an optional one is only reported.
        """
        for label, child in list(self.running.items()):
            if child.poll() is None or (label == may_finish and child.returncode == 0):
                continue
            last = "\n".join(self.output(label).splitlines()[-15:])
            ended = f"{label} ended with status {child.returncode}\n{last}".strip()
            if label not in self._optional:
                raise ProcessFailed(ended)
            if self.running.pop(label).returncode:
                print(f"Warning: going on without a window, since {ended}", file=sys.stderr)

    def _node_command(self, process: Process) -> list[str]:
        parameters = self._file(process.label, ".yaml")
        # Quoted, or ROS would read a text such as 007 or "on" as a number or a flag.
        text = yaml.dump({"/**": {"ros__parameters": process.parameters}}, Dumper=_QuotingDumper)
        parameters.write_text(text)
        module = f"{process.package}.ros.nodes.{process.executable}"
        command = [sys.executable, "-m", module, "--ros-args"]
        for name, to in process.remappings.items():
            command += ["-r", f"{name}:={to}"]
        return [*command, "-r", f"__ns:=/{process.namespace}", "--params-file", str(parameters)]

    def output(self, label: str) -> str:
        return self._file(label, ".log").read_text(errors="replace")

    def _file(self, label: str, suffix: str) -> Path:
        return self._scratch / f"node-{label.replace('/', '-')}{suffix}"


class _QuotingDumper(yaml.SafeDumper):
    def ignore_aliases(self, data: object) -> bool:
        return True


_QuotingDumper.add_representer(
    str, lambda dumper, text: dumper.represent_scalar("tag:yaml.org,2002:str", text, style='"')
)
