"""What the sensors of directions and differences between radios have in common."""

from collections.abc import Iterable, Sequence
from typing import TypeVar

from nls_ros.sensors.base import Aids, Sensor
from nls_ros.sensors.tdoa.round import Round
from nls_ros.state.anchors import admit_anchor, body_of
from nls_ros.state.stack import Stack
from nls_ros.swarm import drops
from nls_ros.swarm.drops import Drop, Remedy
from nls_ros.swarm.radio_samples import Bearing

NO_ROOM = drops.expected("is of an anchor that there is no room for")
_NOT_OURS = drops.invalid("is not between this robot and other radios", Remedy.SAME_SETTINGS)
_NO_POSITION = drops.invalid("is of an anchor with no position", Remedy.SURVEY)

Between = Bearing | Round  # What estimators get of radio samples
R = TypeVar("R", bound=Between)


class RadioSensor(Sensor[R]):
    """Its `fuse` admits the anchors that it needs. Any other robot must be in the stack already."""

    aids = Aids.RELATIVE

    def bodies(self, sample: R) -> tuple[str, ...]:
        return tuple(body_of(self.roster, radio) for radio in sample.radios)

    def check_radios(self, radios: Sequence[str]) -> Drop | None:
        """Why some known radios cannot be those of one sample, if they cannot."""
        own, *others = (self.roster.robot_of(radio) == self.robot.name for radio in radios)
        if not own or any(others) or len(set(radios)) < len(radios):
            return _NOT_OURS
        return None if all(map(self.roster.has_place, radios)) else _NO_POSITION

    def _numbers(self, radios: Iterable[str]) -> list[float]:
        return [self.roster.radio_numbers[radio] for radio in radios]

    def _radios(self, numbers: Sequence[float]) -> list[str] | None:
        """The inverse of `_numbers`, if they are those of a valid sample."""
        ids = self.roster.radio_ids
        if not all(0 <= number < len(ids) and number == int(number) for number in numbers):
            return None
        radios = [ids[int(number)] for number in numbers]
        return None if self.check_radios(radios) else radios

    def _admit(self, stack: Stack, sample: R) -> None:
        swarm, anchors = self.roster.swarm, self.roster.anchors
        for anchor in filter(None, map(anchors.get, sample.radios)):
            admit_anchor(stack, swarm, anchor, sample.time_ns, swarm.agent.max_anchors)
