"""Name what is wrong with a recording: its delays, and what its robots say of themselves."""

from collections.abc import Callable, Mapping
from dataclasses import replace

from nls_ros.agent.agent import Agent
from nls_ros.agent.health.statistics import UWB
from nls_ros.analysis.delay.remedy import delay_fault
from nls_ros.analysis.delay.search import find_lags
from nls_ros.analysis.findings import Checkup, Finding, Findings
from nls_ros.analysis.integrity import breaches, integrity
from nls_ros.analysis.metrics import run_errors, run_promises
from nls_ros.logs.log import Log
from nls_ros.logs.run import Run
from nls_ros.offline.replay.replay import replay
from nls_ros.swarm.faults import Fault, fault
from nls_ros.swarm.samples import SECOND

_OF_A_BREACH = (
    "Mend the other faults, and check the anchors' positions. "
    "If the truth has a frame of its own, score with `nls replay --align`."
)


def check_log(log: Log, progress: Callable[[float], None] | None = None) -> Checkup:
    return checked_replay(log, progress)[1]


def checked_replay(
    log: Log, progress: Callable[[float], None] | None = None
) -> tuple[Run, Checkup]:
    findings, last = Findings(from_the_start=True), dict[str, Agent]()

    def watch(now_ns: int, agents: Mapping[str, Agent]) -> None:
        last.update(agents)
        for name, agent in agents.items():
            status, faults = agent.status(), map(_with_file, agent.faults())
            findings.note(name, now_ns / SECOND, status.state, status.reason, faults, agent.resets)

    run = replay(log, progress=progress, _watch=watch)
    found = findings.wrong() + _breaches(run, log)
    told = [f"no radio '{own.fault.subject}'" for own in found if own.fault.kind == "unknown radio"]
    unread = [text for text in log.warnings if not any(words in text for words in told)]
    seconds = max(log.duration_ns / SECOND, 1e-3)
    found = [Finding(fault("log", "", text.rstrip("."))) for text in unread] + found
    found = _delays(log, seconds) + found  # A delay upsets the filter, and so causes much else.
    states = {name: agent.status().state for name, agent in last.items()}
    sources = {name: agent.sources for name, agent in last.items()}
    rates = {name: {k: s.received / seconds for k, s in sources[name].items()} for name in last}
    return run, Checkup(found, states, sources, rates)


def _breaches(run: Run, log: Log) -> list[Finding]:
    """The robots that the truth shows to have been `ready` beyond their bounds."""
    promises, found = run_promises(run, run_errors(run, log)), []
    robots = {name: integrity([own], log.settling_s) for name, own in promises.items()}
    figures = {**integrity(promises.values(), log.settling_s), "robots": robots}
    for name, text in breaches(figures).items():
        first_s, last_s = promises[name].seconds[promises[name].passed > 0][[0, -1]].tolist()
        broken = fault("bound", name, text, _OF_A_BREACH)
        found.append(Finding(broken, first_s, last_s, {name: last_s}))
    return found


def _delays(log: Log, seconds: float) -> list[Finding]:
    lags = find_lags(log)
    return [
        Finding(delay_fault(robot, lags[robot.name]), 0.0, seconds, {robot.name: seconds})
        for robot in log.swarm.robots
        if robot.name in lags
    ]


def _with_file(own: Fault) -> Fault:
    """The agent knows an input by its name."""
    if own.kind not in ("absent", "silent"):
        return own
    place = "ranges.csv or the raw stamps" if own.subject == UWB else f"{own.subject}.csv"
    return replace(own, text=own.text.replace(f"has come on {own.subject}", f"is in {place}"))
