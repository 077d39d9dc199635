"""Real nodes that ask for their ranges, and a simulator that gives no others."""

import subprocess
from collections import Counter, defaultdict

import pytest
from rosbags.highlevel import AnyReader

from support import NLS, read_summary


@pytest.mark.usefixtures("ros")
def test_the_simulated_radios_obey_the_nodes_requests(tmp_path):
    keys = "count=3 hall=[25,25,25] grid=[2,2,2] duration=6 settling_time=3 scheduler.channels=1"
    keys += " scheduler.slot=0.1 scheduler.lead=0.3 scheduler.prioritization=uniform"
    command = [*NLS, "swarm", "stadium_512", *(f"--set={key}" for key in keys.split())]
    subprocess.run(
        [*command, "--no-report", "--record", "--out", tmp_path], check=True, timeout=300
    )
    summary, sent = read_summary(tmp_path), defaultdict(list)
    assert summary["rmse"] < 0.3  # From 1.7 m
    assert summary["nees"] < 4
    with AnyReader([tmp_path / "bag"]) as bag:
        for connection, _, data in bag.messages():
            if (name := connection.topic.rpartition("/")[2]) in (
                "ranging_request",
                "range",
                "query",
            ):
                sent[name].append(bag.deserialize(data, connection.msgtype))
    asked = Counter(
        (own.header.stamp.sec, own.header.stamp.nanosec, own.from_id, radio)
        for own in sent["ranging_request"]
        for radio in own.to_ids
    )
    taken = Counter(
        (r.header.stamp.sec, r.header.stamp.nanosec, r.from_id, r.to_id) for r in sent["range"]
    )
    assert taken <= asked
    assert taken.total() > 0.7 * 6 * 60
    to_robots = sum(sample.to_id.startswith("r") for sample in sent["range"])
    assert sum(bool(query.beliefs) for query in sent["query"]) > 0.7 * to_robots > 20
