"""What a robot tells its neighbours, and when (Cong et al., section V-D)."""

from nls_ros.estimators.base import Context
from nls_ros.estimators.prior_cut import codec
from nls_ros.estimators.prior_cut.database import Database, Instant, Measurements
from nls_ros.estimators.prior_cut.in_order import NODE
from nls_ros.estimators.prior_cut.nodes import Nodes
from nls_ros.motion.inputs import NEVER
from nls_ros.swarm import drops
from nls_ros.swarm.drops import Remedy
from nls_ros.swarm.messages import PriorCutInstant, PriorCutMessage
from nls_ros.swarm.samples import nanoseconds

# Instants end at the same time on all robots, whose long messages would then collide. So each robot
# waits for its own share of a step. Multiples of the golden ratio spread any number of them evenly.
_LONGEST_WAIT = 0.4
_GOLDEN = (5**0.5 - 1) / 2
_TOO_LATE = drops.unusable(
    "own measurements came too late to share; raise prior_cut.instants", Remedy.FASTER_LINK
)


class Broadcast:
    """Own measurements go at once. What is passed on goes once an instant, and priors in turns."""

    def __init__(self, context: Context, nodes: Nodes, database: Database) -> None:
        self._context = context
        self._nodes = nodes
        self._database = database
        self._period_ns = nanoseconds(context.roster.swarm.prior_cut.period)
        self._priors_every = context.roster.swarm.prior_cut.priors_every
        self._number = nodes.numbers[context.model.robot.name]
        self._round = (database.first - 1 + self._number) // self._priors_every
        share = self._number * _GOLDEN % 1.0
        self._wait_ns = round(share * _LONGEST_WAIT * database.step_ns)
        self._waiting: list[PriorCutInstant] = []
        self._sent_ns = self._asked_ns = self._due_ns = NEVER
        self.unsent: set[int] = set()  # The instants that have own news

    def prepare(self, timeline: range, ended: int) -> None:
        """An instant has ended, and the database is up to date."""
        # Rounds are counted, since a slow driver steps over some instants.
        last_round, self._round = self._round, (ended + self._number) // self._priors_every
        has_turn = self._round != last_round
        for number in timeline:
            instant = self._database[number]
            if instant.prior is None:
                continue
            news = self._passed_on(instant)
            # A robot that started during the instant has no belief at its time.
            is_new = number == ended and instant.prior.stack.times_ns[0] == instant.time_ns
            # A prior of one robot is short, and its neighbours cannot use a range without it.
            if is_new and (has_turn or len(instant.prior.lives_ns) == 1):
                prior = codec.pack_prior(instant.prior, self._nodes)
                self._waiting.append(codec.to_part(number, news, prior))
            elif news.ranges or news.fixes:
                self._waiting.append(codec.to_part(number, news))
        self._due_ns = (ended + 1) * self._database.step_ns + self._wait_ns

    def due(self, timeline: range, now_ns: int) -> list[PriorCutMessage]:
        next_ns, self._asked_ns = 2 * now_ns - self._asked_ns, now_ns
        parts: list[PriorCutInstant] = []
        if next_ns > self._due_ns:
            parts, self._waiting = self._waiting, []
        if parts or now_ns - self._sent_ns >= self._period_ns:
            for number in sorted(self.unsent.intersection(timeline)):
                instant = self._database[number]
                parts.append(codec.to_part(number, instant.own_news))
                instant.own_news = Measurements.none()
            if late := sum(number < timeline.start for number in self.unsent):
                self._context.dropped[_TOO_LATE] += late
            self.unsent = {number for number in self.unsent if number >= timeline.stop}
        if not parts:
            return []
        context, self._sent_ns = self._context, now_ns
        instants = tuple(sorted((p for p in parts if p.number in timeline), key=lambda p: p.number))
        envelope = context.sender.envelope(now_ns)
        return [PriorCutMessage(envelope, context.roster.digest, self._database.step_ns, instants)]

    def _passed_on(self, instant: Instant) -> Measurements:
        """Of others' measurements, the new ones that concern the generating robots alone."""
        heard, instant.heard_news = instant.heard_news, Measurements.none()
        nodes, owners, chosen = self._nodes, self._nodes.owners, instant.generating
        return Measurements(
            {
                row
                for row in heard.ranges
                if owners[row[1]] in chosen
                and (owners[row[2]] in chosen or owners[row[2]] not in nodes.models)
            },
            {row for row in heard.fixes if nodes.names[int(row[NODE])] in chosen},
        )
