"""Start a node, spin it, and end cleanly."""

import signal
import sys
from collections.abc import Callable
from typing import Any

import rclpy
from rcl_interfaces.msg import SetParametersResult
from rclpy.clock import Clock, ClockType
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.signals import SignalHandlerOptions
from rclpy.task import Future

from nls_ros.ros.launch.tether import tether
from nls_ros.swarm.document import Document
from nls_ros.swarm.errors import InputError, ProcessFailed
from nls_ros.swarm.schema import Model, keys_of, validate

# For timers: one on the host's clock would stand still for as long as that clock is set back.
STEADY = Clock(clock_type=ClockType.STEADY_TIME)
_PATIENCE_S = 0.25  # The longest that a signal waits
_OF_ROS = ("use_sim_time", "start_type_description_service", "qos_overrides")


class ConfiguredNode(Node):
    """A node whose parameters are checked against a schema, and fixed once it has started."""

    def __init__(self, name: str) -> None:
        super().__init__(name, automatically_declare_parameters_from_overrides=True)
        self.finished = False  # Set to end the process

    def read_parameters(self, schema: type[Model]) -> Model:
        """Validate the parameters. An integer passes for a float; an unknown name is refused."""
        given = {
            name: _as_text(parameter.value)
            for name, parameter in self.get_parameters_by_prefix("").items()
            if not name.startswith(_OF_ROS)
        }
        parameters = validate(schema, Document("parameters", given))
        for name in keys_of(schema).keys() - given.keys():
            value = getattr(parameters, name)
            if isinstance(value, tuple):
                value = list(value) or [""]
            self.declare_parameter(name, value)
        self.add_on_set_parameters_callback(_refuse_change)
        return parameters


def make_executor(context: Any = None) -> Any:
    """Make an events executor, which costs far less for each message. Humble lacks it."""
    try:
        from rclpy.experimental import EventsExecutor
    except ImportError:
        return SingleThreadedExecutor(context=context)
    return EventsExecutor(context=context)


def spin_for(executor: Any, seconds: float) -> None:
    """Spin for a limited time: the wheels' events executor hangs in a plain `spin()`."""
    executor.spin_until_future_complete(Future(), timeout_sec=seconds)


def run_node(make_node: Callable[[], ConfiguredNode]) -> None:
    """Spin until a signal, or the node has finished. Bad input ends with exit status 2."""
    # rclpy's own handlers would shut ROS down under a running callback.
    signals: list[int] = []
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda caught, frame: signals.append(caught))
    if not tether(signal.SIGTERM):
        return
    rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    try:
        node = make_node()
        executor = make_executor()
        executor.add_node(node)
        while not signals and not node.finished:
            spin_for(executor, _PATIENCE_S)
        executor.shutdown()
        node.destroy_node()
    except (InputError, ProcessFailed) as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
    finally:
        for number in (signal.SIGINT, signal.SIGTERM):  # Ctrl-C under `launch` comes twice.
            signal.signal(number, signal.SIG_IGN)
        rclpy.try_shutdown()


def _as_text(value: Any) -> Any:
    if value is None or isinstance(value, str):
        return value
    if isinstance(value, int | float):
        return str(value)
    return [str(item) for item in value if item != ""]


def _refuse_change(parameters: list[Any]) -> Any:
    if all(parameter.name.startswith(_OF_ROS) for parameter in parameters):
        return SetParametersResult(successful=True)
    return SetParametersResult(successful=False, reason="parameters are read once, at the start")
