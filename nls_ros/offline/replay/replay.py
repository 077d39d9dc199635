"""Run one agent per robot over a log, causally, with a channel between them."""

import time
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from nls_ros.agent.agent import Agent
from nls_ros.estimators import find_estimator
from nls_ros.estimators.base import Cooperative
from nls_ros.logs.learnt import LearntCurves
from nls_ros.logs.log import Log
from nls_ros.logs.run import Run, Sightings, Track, note_clocks
from nls_ros.offline.replay.channel import Channel
from nls_ros.offline.replay.feed import Feed
from nls_ros.offline.replay.footprint import footprint
from nls_ros.offline.replay.post import Post
from nls_ros.offline.replay.refusal import refuse_unusable
from nls_ros.radio.clock import Clock
from nls_ros.swarm.config import Swarm
from nls_ros.swarm.file import on_another_clock
from nls_ros.swarm.messages import PeerMessage
from nls_ros.swarm.radio_samples import RadioSample, radios_in
from nls_ros.swarm.roster import Roster
from nls_ros.swarm.samples import SECOND, Range, Sample, nanoseconds
from nls_ros.swarm.stamps import Stamped

_SHORTEST_TICK_NS, _LONGEST_TICK_NS = SECOND // 100, SECOND // 10


def replay(
    log: Log,
    channel: Channel | None = None,
    *,
    alone: bool = False,
    progress: Callable[[float], None] | None = None,
    _watch: Callable[[int, Mapping[str, Agent]], None] | None = None,
    _watch_ns: int = SECOND,
    _sighted_ns: int = 0,
    _agent: type[Agent] = Agent,
) -> Run:
    """Run the log's swarm with its estimator. `progress` is told the share that is done."""
    refuse_unusable(log, alone=alone)
    roster = Roster(on_another_clock(log.swarm, -log.epoch_ns / SECOND))
    post = Post(channel or Channel(), list(roster.robots), log.truth)
    feed, network = Feed(log, roster), _Fleet(roster, post, alone, _agent)
    tick_ns = longest_tick_ns(log.swarm)
    # Between outputs, agents are woken as often as they have something to send.
    kind = find_estimator(log.swarm.estimator)
    period = 1.0
    if issubclass(kind, Cooperative) and not alone:
        period = kind.broadcast_period(log.swarm)
    wakes = max(tick_ns // max(nanoseconds(period), _SHORTEST_TICK_NS), 1)
    wakes_ns = [tick_ns * left // wakes for left in range(wakes - 1, 0, -1)]
    times_ns = np.arange(0, log.duration_ns + 1, tick_ns)
    poses = np.full((len(roster.robots), len(times_ns), 7), np.nan)
    covariances = np.full((len(roster.robots), len(times_ns), 3, 3), np.nan)
    velocities = np.full((len(roster.robots), len(times_ns), 3), np.nan)
    yaw_sigmas, bounds = np.full((2, len(roster.robots), len(times_ns)), np.nan)
    clocks: list[dict[tuple[str, int], Clock]] = [{} for _ in roster.robots]
    states: list[list[str]] = [[] for _ in roster.robots]
    sightings = [Sightings() for _ in roster.robots]
    learnt = [LearntCurves() for _ in roster.robots]

    began_s = time.process_time()
    for row, now_ns in enumerate(times_ns.tolist()):
        for wake_ns in wakes_ns if row else ():
            network.step(now_ns - wake_ns, feed)
        network.step(now_ns, feed)
        for i, agent in enumerate(network.agents.values()):
            states[i].append(agent.status().state)
            if estimate := agent.estimate():
                poses[i, row, :3], poses[i, row, 3:] = estimate.position, estimate.orientation
                covariances[i, row] = estimate.covariance[:3, :3]
                velocities[i, row] = estimate.velocity
                yaw_sigmas[i, row], bounds[i, row] = estimate.yaw_sigma, estimate.bound
            note_clocks(clocks[i], agent.clocks())
            if (now_ns - _sighted_ns) % SECOND < tick_ns:
                sightings[i].add(now_ns, agent.neighbours())
            if learnt[i].is_due(now_ns):
                learnt[i].add(now_ns, agent.learnt())
        if _watch is not None and (now_ns % _watch_ns < tick_ns or row == len(times_ns) - 1):
            _watch(now_ns, network.agents)
        if progress is not None:
            progress((row + 1) / len(times_ns))
    cpu_s = time.process_time() - began_s
    tracks = {}
    for i, (name, agent) in enumerate(network.agents.items()):
        track = Track(times_ns, poses[i], covariances[i], states[i], velocities=velocities[i])
        track = replace(track, yaw_sigmas=yaw_sigmas[i], bounds=bounds[i])
        track = replace(track, neighbours=sightings[i].series(), clocks=list(clocks[i].values()))
        tracks[name] = with_totals(track, agent, post.bytes_sent[name], learnt[i])
    return Run(tracks, cpu_s, footprint(network.agents.values(), shared=roster), post.counts())


def with_totals(track: Track, agent: Agent, bytes_sent: int, learnt: LearntCurves) -> Track:
    """Complete a track with its agent's counts, its last status and what it has learnt."""
    learnt.add(int(track.times_ns[-1]), agent.learnt())
    return replace(
        track,
        bytes_sent=bytes_sent,
        resets=agent.resets,
        dropped=dict(agent.dropped),
        reason=agent.status().reason,
        warning=agent.status().warning,
        sources=dict(agent.sources),
        learnt=learnt.series(),
    )


def longest_tick_ns(swarm: Swarm) -> int:
    return min(_LONGEST_TICK_NS, nanoseconds(swarm.spbp.step), nanoseconds(swarm.joint.step))


class _Fleet:
    """The agents, and the messages under way between them."""

    def __init__(self, roster: Roster, post: Post, alone: bool, kind: type[Agent]) -> None:
        self._roster = roster
        shared: dict[str, Any] = {}
        self.agents = {
            # Robots that are alone have nothing in common, not even what they learn of anchors.
            name: kind(roster, name, alone=alone, _shared={} if alone else shared)
            for name in roster.robots
        }
        self._post = post
        self._receivers = post.receivers

    def step(self, now_ns: int, feed: Feed) -> None:
        """Bring every agent to `now_ns`. On a plain link, a message wakes one on the way."""
        self._post.advance(now_ns)
        self._deliver(now_ns - 1, feed)
        self._step_agents(now_ns, feed.until(now_ns), self.agents)
        self._deliver(now_ns, feed)

    def _deliver(self, until_ns: int, feed: Feed) -> None:
        while self._post.wakes_agents and (arrivals := self._post.mailed(until_ns)):
            now_ns = min(arrivals.values())
            samples = feed.until(now_ns)
            woken = [name for name in samples if samples[name] or arrivals.get(name) == now_ns]
            self._step_agents(now_ns, samples, woken)

    def _step_agents(
        self, now_ns: int, samples: dict[str, list[Sample]], names: Iterable[str]
    ) -> None:
        sent: list[PeerMessage] = []
        for name in names:
            self._note_ranges(name, samples[name])
            agent = self.agents[name]
            sent += agent.step(now_ns, samples[name], self._receivers[name].arrived(now_ns))
            self._post.follow(name, agent.following)
        for message in sent:
            self._post.send(message, now_ns)

    def _note_ranges(self, name: str, samples: list[Sample]) -> None:
        for sample in samples:
            if isinstance(sample, Range | Stamped | RadioSample):
                radios = (sample.to_id,) if isinstance(sample, Range) else radios_in(sample)
                for peer in filter(None, map(self._roster.robot_of, radios)):
                    self._receivers[name].ranged_with(peer, sample.time_ns)
                    self._receivers[peer].ranged_with(name, sample.time_ns)
