"""The `simulator` node: publishes the sensors of a scenario's robots."""

from nls_ros.offline.simulation.scenario import load_scenario
from nls_ros.offline.simulation.simulator import await_requests
from nls_ros.ros.nodes.playback import Playback, PlaybackParameters
from nls_ros.ros.nodes.runtime import ConfiguredNode, run_node
from nls_ros.swarm.schema import number


class SimulatorParameters(PlaybackParameters, frozen=True):
    scenario: str = "formation"
    seed: int = number(0, 0, 2**63 - 1)


class Simulator(ConfiguredNode):
    def __init__(self) -> None:
        super().__init__("simulator")
        parameters = self.read_parameters(SimulatorParameters)
        scenario = load_scenario(parameters.scenario, parameters.set)
        log, radios = await_requests(scenario, parameters.seed)
        self._playback = Playback(self, log, parameters, radios)


if __name__ == "__main__":
    run_node(Simulator)
