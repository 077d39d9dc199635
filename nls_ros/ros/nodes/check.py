"""Name what is wrong with a running swarm, from its robots' `nls/status`. It publishes nothing."""

import time
from collections.abc import Collection
from typing import Any

from nls_ros.analysis.findings import Checkup, Finding, Findings
from nls_ros.ros import topics
from nls_ros.ros.inputs.statuses import StatusInbox
from nls_ros.ros.launch.recorder import observer, read_sources
from nls_ros.swarm.faults import Fault, fault

_DISCOVERY_S = 10.0
_GONE_S = 4.0  # Without a status, of which there is one a second
_OF_AN_AUTOPILOT = "Do not take off until that is mended; /diagnostics then says 'autopilot: ok'."


def check_live(seconds: float, expected: Collection[str] = ()) -> Checkup:
    """Listens for so long from the first status on. `expected` names robots that must be there."""
    findings, latest = Findings(from_the_start=False), dict[str, tuple[float, Any]]()
    with observer("check") as (node, spin):
        inboxes: dict[str, StatusInbox] = {}
        first_s, end_s = None, time.monotonic() + _DISCOVERY_S
        while (now_s := time.monotonic()) < end_s:
            for topic, kinds in node.get_topic_names_and_types():
                is_status = topic.endswith(f"/{topics.STATUS}") and "nls_ros/msg/Status" in kinds
                if is_status and topic not in inboxes:
                    inboxes[topic] = StatusInbox(node, topic)
            spin(0.2)
            for status in (status for inbox in inboxes.values() for status in inbox.take()):
                if first_s is None:
                    first_s, end_s = now_s, now_s + seconds
                latest[status.robot] = now_s, status
                faults = (Fault(f.kind, f.subject, f.text, f.remedy) for f in status.faults)
                said = status.state, status.reason, faults, status.resets
                findings.note(status.robot, now_s - first_s, *said)
    statuses = {name: latest[name][1] for name in sorted(latest)}
    wanted = set(expected).union(statuses, *(status.following for status in statuses.values()))
    missing = [n for n in sorted(wanted) if n not in latest or end_s - latest[n][0] > _GONE_S]
    texts = [f"{name} publishes no status" for name in missing]
    texts += [] if wanted else ["no robot publishes a status in this ROS domain"]
    unserved = [
        fault("autopilot", name, f"{name}'s autopilot gets no pose: {why}", _OF_AN_AUTOPILOT)
        for name, status in statuses.items()
        if (why := status.withheld)
    ]
    absent = [Finding(fault("no node", "", text)) for text in texts]
    return Checkup(
        [*absent, *findings.wrong(), *map(Finding, unserved)],
        {name: status.state for name, status in statuses.items()},
        {name: read_sources(status) for name, status in statuses.items()},
        {name: {s.name: s.rate for s in status.sources} for name, status in statuses.items()},
    )
