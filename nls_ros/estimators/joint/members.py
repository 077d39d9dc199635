"""Other robots in the filter: how they enter and leave it, and what their reports put into it."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from nls_ros.estimators.base import Copy
from nls_ros.estimators.joint.codec import Knot, NoRest, Shared
from nls_ros.estimators.joint.copies import Copies
from nls_ros.estimators.resets import Doubt
from nls_ros.estimators.stepped.state import JointState, Member
from nls_ros.estimators.stepped.window import Window
from nls_ros.maths.arrays import Floats
from nls_ros.motion.base import MotionModel
from nls_ros.motion.inputs import FOREVER, NEVER, Inputs, keep_sane
from nls_ros.radio.timings import Timing
from nls_ros.sensors.range.sensor import BodyRange
from nls_ros.sensors.rest import Rest
from nls_ros.state.body import Body
from nls_ros.state.layout import YAW
from nls_ros.swarm import drops
from nls_ros.swarm.drops import Dropped
from nls_ros.swarm.messages import JointBelief
from nls_ros.swarm.samples import SECOND

# The share of its information that the filter keeps when it takes in a belief that may repeat it.
# The newcomer keeps the rest of its own, and the next ranges soon narrow it again.
_KEPT_ON_ENTRY = 0.95
_LONGEST_GAP_NS = 4 * SECOND  # Over a longer one, the effect of the biases is too roughly known.
_LONGEST_REACH_NS = SECOND  # How far past its report's step a measurement may be stamped
_MOST_IN_STEP = 4096  # Ranges, and readings, of all robots


@dataclass(slots=True, eq=False)
class Guest:
    member: Member
    life_ns: int
    knot: Knot  # The latest
    limits: Floats
    disagreements: int = 0


class Members:
    def __init__(self, window: Window, own: str, independent: bool) -> None:
        self._window = window
        self._own = own
        self._ever: set[str] = set()
        # When the filter last took in something that other robots' sensors may have gone into
        self._mixed_ns = NEVER if independent else FOREVER
        self._last_whole = window.closed  # The step of the latest entry at full weight
        self._copies = Copies(window)
        self.present: dict[str, Guest] = {}

    def admit(self, model: MotionModel, belief: JointBelief, body: Body, now_ns: int) -> None:
        """Take a robot in at the end of its belief's step, by which time all in it has happened."""
        name = model.robot.name
        # A belief that rests on its robot's own sensors shares nothing with this filter, unless
        # those have been here before, or have come inside another's belief.
        fresh = name not in self._ever and self._mixed_ns < belief.life_ns
        weight = 1.0 if belief.independent and fresh else _KEPT_ON_ENTRY
        entry = belief.step + 1
        if weight < 1.0:  # It may hold what has entered whole, so it must come after that.
            self._mixed_ns, entry = max(self._mixed_ns, now_ns), max(entry, self._last_whole)
        else:
            self._last_whole = max(self._last_whole, entry)
        self._ever.add(name)
        self._copies.note_belief(name, belief, body)
        inputs = Inputs(len(model.input_limits), stepwise=True)
        member = Member(model, inputs, body.time_ns, known_ns=body.time_ns)
        knot = Knot(belief.step, belief.silences, belief.motion)
        self.present[name] = Guest(member, belief.life_ns, knot, np.array(model.input_limits))
        self._window.edit(entry).changes.append(lambda state: state.admit(member, body, weight))

    def dismiss(self, name: str) -> None:
        guest, window = self.present.pop(name), self._window
        member = guest.member
        self._copies.keep(member, guest.life_ns, guest.knot)
        number = max(window.step_of(member.known_ns), window.current) + 1
        window.edit(number).changes.append(lambda state: state.dismiss(member))

    def copy_of(self, name: str) -> Copy | None:
        guest, copies = self.present.get(name), self._copies
        current = (
            None if guest is None else copies.of_member(guest.member, guest.life_ns, guest.knot)
        )
        return current or copies.of_former(name)

    def note_belief(self, name: str, belief: JointBelief, body: Body) -> None:
        """A member has sent its own belief again."""
        self._copies.note_belief(name, belief, body)

    def intersect(
        self, name: str, step: int, position: Floats, covariance: Floats, weight: float, now_ns: int
    ) -> None:
        member, time_ns = self.present[name].member, step * self._window.step_ns
        if step + 1 < self._last_whole:
            return
        self._mixed_ns = max(self._mixed_ns, now_ns)
        self._window.edit(step + 1).changes.append(
            lambda state: state.intersect(member, time_ns, position, covariance, weight)
        )

    def extend(self, name: str, knot: Knot) -> None:
        """A member's motion is known up to a further step."""
        neighbour, step_ns = self.present[name], self._window.step_ns
        last, member = neighbour.knot, neighbour.member
        steps = knot.step - last.step
        if steps <= 0:
            return
        if steps * step_ns > _LONGEST_GAP_NS:
            self.dismiss(name)
            return
        if member.model.batch is not None:
            times_ns = np.arange((last.step + 1) * step_ns, knot.step * step_ns + 1, step_ns)
            if knot.silences == last.silences:
                before, after = np.array(last.motion), np.array(knot.motion)
                values = member.model.readings_between(before, after, steps, step_ns / SECOND)
                if keep_sane(times_ns, values, neighbour.limits, NEVER, FOREVER)[1]:
                    raise Dropped(drops.malformed("report's motion is absurd"))
            else:
                values = np.full((steps, len(neighbour.limits)), np.nan)
            member.inputs.add(times_ns, values)
        neighbour.knot, member.known_ns = knot, knot.step * step_ns
        self._window.outdate(last.step + 1)

    def file(
        self, name: str, step: int, links: Iterable[BodyRange], readings: Iterable[Shared]
    ) -> int:
        """Put a report's measurements into their steps. Returns how many found no place.

        Those of a robot that is not a member are kept too, since it may yet enter before them.
        """
        window, present, lost = self._window, self.present, 0
        last = window.step_of(step * window.step_ns + _LONGEST_REACH_NS)
        for link in links:
            number = window.step_of(link.time_ns)
            if not window.closed < number <= last or len(window.step(number).links) > _MOST_IN_STEP:
                lost += 1
                continue
            window.step(number).links.append(link)
            if name in present:
                window.outdate(number)
        for reading in readings:
            number = window.step_of(reading.time_ns)
            if isinstance(reading, Doubt):  # Better late than never
                number = max(number, window.closed + 1)
                if YAW in reading.sigmas:
                    self._copies.note_heading_doubt(name, reading.time_ns)
            if not window.closed < number <= last:
                lost += 1
                continue
            target = window.edit(number) if name in present else window.step(number)
            if isinstance(reading, NoRest):
                target.readings = [
                    (robot, old)
                    for robot, old in target.readings
                    if robot != name or not isinstance(old, Rest) or old.time_ns != reading.time_ns
                ]
                target.unrested.add((name, reading.time_ns))
            elif len(target.readings) + len(target.timings) > _MOST_IN_STEP:
                lost += 1
            elif isinstance(reading, Timing):
                target.timings.append((name, reading))
            elif not (isinstance(reading, Rest) and (name, reading.time_ns) in target.unrested):
                target.readings.append((name, reading))
        return lost

    def forget_motion(self, closed: JointState) -> None:
        """Drop the readings from before where each member stands in the last closed step."""
        for name, member in closed.members.items():
            if name != self._own:
                member.inputs.forget(closed.stack.times_ns[closed.stack.bodies[name]])
