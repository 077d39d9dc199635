"""SPBP for rare ranges: a robot sends its belief only to one that has ranged with it.

Where a robot ranges once in many steps, and with other neighbours each time, nearly every broadcast
would go unused, and following a neighbour would take longer than it is needed.
"""

from nls_ros.estimators.base import Context, Sleeps
from nls_ros.estimators.spbp.estimator import Spbp, Step
from nls_ros.maths.arrays import Floats, Integers
from nls_ros.motion.inputs import FOREVER
from nls_ros.state.body import Body
from nls_ros.swarm import drops
from nls_ros.swarm.drops import Remedy
from nls_ros.swarm.messages import PeerMessage, SpbpQuery

_MOST_QUESTIONS = 256  # Between two steps
_NOT_AN_ANSWER = drops.unusable("answer is not one belief of its sender", Remedy.CHECK_PEERS)


class AskedSpbp(Spbp, Sleeps):
    message_type = SpbpQuery
    follows_peers = False

    def __init__(self, context: Context, prior: Body, independent: bool) -> None:
        super().__init__(context, prior, independent)
        self._questions: dict[int, dict[str, None]] = {}  # The askers of each step
        self._asked: dict[int, set[str]] = {}  # By step
        self._awaited: set[str] = set()  # In any of them
        self._has_heard = False

    @property
    def counts_twice(self) -> bool:
        return self._has_heard and self._settings.fusion == "independent"

    def due_ns(self) -> int:
        due_ns = FOREVER
        for number, step in self._steps.items():
            if not step.passes_done:
                due_ns = min(due_ns, step.deadline_ns or number * self._step_ns)
        return due_ns

    def trace(self, times_ns: Integers) -> Floats | None:
        return self._timeline.trace(times_ns)

    def receive(self, message: SpbpQuery) -> None:  # type: ignore[override]
        origin, number = message.envelope.origin, message.envelope.time_ns // self._step_ns
        if self._name not in message.audience:
            return
        if not message.beliefs:
            if sum(map(len, self._questions.values())) < _MOST_QUESTIONS:
                self._questions.setdefault(number, {})[origin] = None
            else:
                self._context.dropped[drops.FLOOD.of("question")] += 1
        elif len(message.beliefs) > 1 or message.beliefs[0].envelope != message.envelope:
            self._context.dropped[_NOT_AN_ANSWER] += 1
        elif origin in self._awaited:
            self._has_heard = True
            super().receive(message.beliefs[0])

    def forget_peer(self, name: str) -> None:
        """A belief is kept for as long as its question is open, whoever is followed."""

    def advance(self, now_ns: int) -> list[PeerMessage]:
        messages = self.answers(now_ns) if self._questions else []
        for number, step in self._steps.items():
            if number * self._step_ns <= now_ns:
                messages += self._ask(number, step)
        messages += super().advance(now_ns)
        if len(self._asked) > len(self._steps):
            self._asked = {n: asked for n, asked in self._asked.items() if n in self._steps}
            awaited = self._awaited = set().union(*self._asked.values())
            self._neighbours = {n: own for n, own in self._neighbours.items() if n in awaited}
        return messages

    def _begin_steps(self, now_ns: int) -> None:
        """Only a step with ranges has anything to do."""
        self._next_step = now_ns // self._step_ns + 1

    def _announce(self, number: int, pass_index: int) -> list[PeerMessage]:
        return []

    def _ask(self, number: int, step: Step) -> list[PeerMessage]:
        asked = self._asked.setdefault(number, set())
        if len(asked) == len(step.ranges):
            return []
        peers = tuple(peer for peer in step.ranges if peer not in asked)
        asked.update(peers)
        self._awaited.update(peers)
        return [SpbpQuery(self._context.sender.envelope(number * self._step_ns), peers)]

    def answers(self, now_ns: int) -> list[PeerMessage]:
        """Answer each question with the belief of its step, or else of the nearest at hand."""
        first = max(self._first_step, self._step_of(now_ns - self._window_ns))
        answers: list[PeerMessage] = []
        for number, askers in self._questions.items():
            belief = self._broadcast(max(min(number, self._step_of(now_ns)), first), 0)
            answers.append(SpbpQuery(belief.envelope, tuple(askers), (belief,)))
        self._questions = {}
        return answers
