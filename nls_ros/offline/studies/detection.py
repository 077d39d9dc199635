"""The study of `nls check`: how often it names a wrong anchor, and how often a sound one."""

from dataclasses import replace
from itertools import product

import numpy as np

from nls_ros.logs.log import Log
from nls_ros.offline.replay.check import check_log
from nls_ros.offline.simulation.errors import NO_ERRORS
from nls_ros.offline.simulation.scenario import load_scenario
from nls_ros.offline.simulation.simulator import simulate
from nls_ros.offline.simulation.workers import Workers
from nls_ros.offline.studies.study import Study, Table
from nls_ros.swarm.document import Document
from nls_ros.swarm.file import build_swarm
from nls_ros.swarm.schema import to_data

_ANCHORS = [
    {"id": f"a{i}", "position": [x, y, z]}
    for i, (z, y, x) in enumerate(product((0, 3), (0, 6), (0, 6)))
]
# Settings of `formation` for a 6 by 6 by 3 m room, with an anchor in each corner and sound sensors
ROOM = (
    NO_ERRORS,
    "path=roam",
    "hall=[6, 6, 3]",
    "swarm.ranging.sigma=0.05",
    f"swarm.anchors={_ANCHORS}",
)
_FLIGHT = (*ROOM, "count=1", "duration=30", "rates.ranges=80")
_CASES = ("sound", "a tenth of the ranges blocked", "two swapped", "one moved 0.5 m, level")
_OUTCOMES = ("nothing", "named", "named among others", "another fault", "a wrong anchor")


def study(runs: int, seed: int, workers: Workers) -> Study:
    made = workers.by_case(_outcome, {case: [case] for case in _CASES}, runs, seed)
    data = {case: {word: own.count(word) for word in _OUTCOMES} for case, own in made.items()}
    rows = [[case, *map(str, own.values())] for case, own in data.items()]
    return Study([Table(f"what nls check says, in {runs} runs", ["", *_OUTCOMES], rows)], data)


def _outcome(case: str, seed: int) -> str:
    blocked = ["outlier_share=0.1"] * (case == _CASES[1])
    log = simulate(load_scenario("formation", [*_FLIGHT, *blocked]), seed)
    log, culprits = _misplaced(log, case, np.random.default_rng(seed))
    findings = check_log(log).findings
    words = {word for finding in findings for word in finding.text.split()}
    named = words.intersection(anchor.id for anchor in log.swarm.anchors)
    if not named:
        return "another fault" if findings else "nothing"
    if named == culprits:
        return "named"
    return "named among others" if culprits and named > culprits else "a wrong anchor"


def _misplaced(log: Log, case: str, random: np.random.Generator) -> tuple[Log, set[str]]:
    """Put a fault in the log's swarm file. Returns the log, and the ids of the wrong anchors."""
    anchors = list(log.swarm.anchors)
    one, other = (anchors[i] for i in random.permutation(len(anchors))[:2])
    places = {}
    if case == _CASES[2]:
        places = {one.id: other.position, other.id: one.position}
    elif case == _CASES[3]:
        angle = random.uniform(0.0, 2.0 * np.pi)
        assert one.position is not None
        x, y, z = one.position
        places = {one.id: (x + 0.5 * np.cos(angle), y + 0.5 * np.sin(angle), z)}
    moved = [to_data(a) | {"position": list(places.get(a.id, a.position) or ())} for a in anchors]
    swarm = build_swarm(Document("the wrong swarm file", to_data(log.swarm) | {"anchors": moved}))
    return replace(log, swarm=swarm), set(places)
