"""Smooth a log: run the central filter over it, and solve for all of time from there."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import cast

from nls_ros.agent.agent import Agent
from nls_ros.agent.journal import Journal, Recorder
from nls_ros.estimators import CENTRAL
from nls_ros.logs.log import Log
from nls_ros.logs.run import Run
from nls_ros.offline.replay.replay import longest_tick_ns, replay
from nls_ros.swarm.file import with_overrides


def filtered(log: Log, progress: Callable[[float], None] | None = None) -> tuple[Run, dict[str, Journal]]:
    journals = {}

    def note(_: int, agents: Mapping[str, Agent]) -> None:
        for name, agent in cast(Mapping[str, Recorder], agents).items():
            agent.note_belief()
            journals[name] = agent.journal

    blind = replace(log, swarm=with_overrides(log.swarm, [f"estimator={CENTRAL}"]), truth={})
    tick_ns = longest_tick_ns(log.swarm)
    return replay(blind, progress=progress, _watch=note, _watch_ns=tick_ns, _agent=Recorder), journals
