"""The `player` node: publishes a log folder."""

from nls_ros.logs.folder import read_log
from nls_ros.ros.nodes.playback import Playback, PlaybackParameters
from nls_ros.ros.nodes.runtime import ConfiguredNode, run_node


class PlayerParameters(PlaybackParameters, frozen=True):
    log: str


class Player(ConfiguredNode):
    def __init__(self) -> None:
        super().__init__("player")
        parameters = self.read_parameters(PlayerParameters)
        log = read_log(parameters.log, parameters.set)
        for warning in log.warnings:
            self.get_logger().warning(warning)
        self._playback = Playback(self, log, parameters)


if __name__ == "__main__":
    run_node(Player)
