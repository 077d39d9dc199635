"""Send and receive the messages of a search, and pass them on to robots that cannot hear them."""

from nls_ros.agent.startup.search.archive import LARGEST_GROUP, SILENT_SLOTS, SLOT_NS, Archive, Need
from nls_ros.estimators.base import Context
from nls_ros.estimators.joint import codec
from nls_ros.motion.models import peer_model
from nls_ros.swarm import drops
from nls_ros.swarm.drops import Dropped
from nls_ros.swarm.messages import JointBelief, JointReport, StartMessage
from nls_ros.swarm.samples import SECOND

OLDEST_PLACEMENT_NS = 8 * SECOND
_MOST_PARTS = 256  # In any list of one message
_MOST_RELAYED = 3 * LARGEST_GROUP  # Reports in one message
_PLACEMENT_COPIES = 3


class Exchange:
    def __init__(self, context: Context) -> None:
        self._roster, self._dropped, self._sender = context.roster, context.dropped, context.sender
        self._name = context.model.robot.name
        self._number = context.roster.robot_numbers[self._name]
        self._heard: dict[str, tuple[int, StartMessage]] = {}  # The latest, with when it came
        self._news: list[tuple[JointReport, int]] = []
        self._copies: dict[int, int] = {}  # That are yet to be sent of each placement
        self.archive = Archive(context.roster)
        self.placements: dict[int, JointBelief] = {}  # By robot
        self.own_copies: list[JointBelief] = []  # Neighbours' estimates of this robot, yet unread
        self.witnesses: set[str] = set()  # Robots that may have one, and so are asked as well

    @property
    def askers(self) -> set[str]:
        """The robots that are searching, and have lately named this one."""
        return {name for name, (_, message) in self._heard.items() if message.need}

    @property
    def leader(self) -> str | None:
        """A robot before this one by name that is solving for it."""
        leaders = (name for name, (_, said) in self._heard.items() if self._number in said.solves)
        return min((name for name in leaders if name < self._name), default=None)

    @property
    def has_placements(self) -> bool:
        """Whether a placement is waiting for its first copy to be sent."""
        return _PLACEMENT_COPIES in self._copies.values()

    def receive(self, message: StartMessage, now_ns: int) -> None:
        if self._name not in message.audience:
            return
        try:
            self._check(message)
            for report, need in zip(message.reports, message.needs, strict=True):
                if report.robot != self._number and self.archive.add(report, need, now_ns):
                    self._news = [*self._news[1 - _MOST_RELAYED :], (report, need)]
            for placement in message.placements:
                self.place(placement, now_ns)
            self._heard[message.envelope.origin] = now_ns, message
        except Dropped as cause:
            self._dropped[cause.drop] += 1

    def place(self, placement: JointBelief, now_ns: int) -> None:
        """Take a solver's belief or a neighbour's copy of a robot. Raises `Dropped` if invalid."""
        roster, known = self._roster, self.placements.get(placement.robot)
        if placement.robot >= len(roster.robots):
            raise Dropped(drops.UNKNOWN_ROBOT)
        if placement.step * SLOT_NS > now_ns + SLOT_NS:
            raise Dropped(drops.CLOCK_AHEAD)
        if placement.step * SLOT_NS < now_ns - OLDEST_PLACEMENT_NS:
            return
        if placement.robot == self._number and not placement.independent:
            codec.from_belief(placement, peer_model(roster, self._name), 0)
            self.own_copies = [*self.own_copies[1 - LARGEST_GROUP :], placement]
        elif known is None or known.step < placement.step:
            codec.from_belief(placement, peer_model(roster, roster.robot_names[placement.robot]), 0)
            self.placements[placement.robot] = placement
            if placement.robot != self._number:
                self._copies[placement.robot] = _PLACEMENT_COPIES

    def forget(self, now_ns: int) -> None:
        oldest_ns = now_ns - SILENT_SLOTS * SLOT_NS
        self._heard = {name: own for name, own in self._heard.items() if own[0] >= oldest_ns}
        self.archive.forget(now_ns)

    def compose(
        self, reports: list[JointReport], need: Need, group: list[str], solves: bool, now_ns: int
    ) -> StartMessage | None:
        """The message to send, if anyone listens. `group` is whom this robot searches with."""
        roster, numbers, askers = self._roster, self._roster.robot_numbers, self.askers
        others = [name for name in group[: 2 * LARGEST_GROUP] if name != self._name]
        audience = sorted(askers.union(others, self.witnesses if need else ()))[:_MOST_PARTS]
        # For each robot that is searching, the robots that it hears for itself
        direct = [{numbers[name], *self._heard[name][1].hears} for name in askers]
        relayed = [own for own in self._news if any(own[0].robot not in one for one in direct)]
        self._copies = {robot: left - 1 for robot, left in self._copies.items() if left > 0}
        placements = tuple(self.placements[robot] for robot in self._copies)
        said = [self._heard[name][1] for name in askers]
        if {need, *(own.need for own in said)} <= {Need.NOTHING, Need.SHAPE}:
            # A test shares the link with running filters. It sends nothing twice, and passes on
            # only what a solver, or a robot that has been found, cannot hear for itself.
            unheard = {robot for own in said for robot in own.solves if robot not in own.hears}
            reports, relayed = reports[-1:], [own for own in relayed if own[0].robot in unheard]
            placements = tuple(own for own in placements if solves or self._is_unheard(own.robot))
            self._copies = {}
        self._news = []
        if not audience:
            return None
        own_slots = self.archive.histories[self._name].slots
        parts = [(r, own_slots[r.step].need) for r in reports if r.step in own_slots] + relayed
        return StartMessage(
            self._sender.envelope(now_ns),
            roster.digest,
            tuple(audience),
            int(need),
            tuple(sorted(numbers[name] for name in self._heard))[:_MOST_PARTS],
            tuple(numbers[name] for name in group[:LARGEST_GROUP]) if solves else (),
            tuple(int(own) for _, own in parts),
            tuple(report for report, _ in parts),
            placements,
        )

    def _is_unheard(self, robot: int) -> bool:
        """Whether a robot's solver, if this one knows of it, does not hear it."""
        said = [message for _, message in self._heard.values() if robot in message.solves]
        return not any(robot in message.hears for message in said)

    def _check(self, message: StartMessage) -> None:
        if message.swarm_digest != self._roster.digest:
            raise Dropped(drops.OTHER_SWARM_FILE)
        lists = (message.audience, message.hears, message.solves, message.needs, message.placements)
        if len(message.needs) != len(message.reports) or max(map(len, lists)) > _MOST_PARTS:
            raise Dropped(drops.WRONG_SIZE)
        if message.need > max(Need):
            raise Dropped(drops.malformed("start message has an unknown need"))
