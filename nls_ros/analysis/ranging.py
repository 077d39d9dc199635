"""Score the ranges that raw stamps give, on recordings of one pair of radios at rest."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from nls_ros.logs.hanyang import read_hanyang
from nls_ros.logs.log import Log
from nls_ros.maths.arrays import Floats
from nls_ros.radio.reader import StampReader
from nls_ros.swarm.errors import InputError
from nls_ros.swarm.roster import Roster
from nls_ros.swarm.samples import Range


class RangeAccuracy(NamedTuple):
    bias: float  # m
    deviation: float  # m, about the bias
    scatter: float  # m, about each recording's own bias, which goes with the signal's power
    sigma: float  # m; the RMS of what the ranges claim
    dropped: float  # The share of exchanges that gave no range


def hanyang_accuracy(folder: Path, paced: bool = False) -> dict[str, RangeAccuracy]:
    """Score the recordings in LOS/, in NLOS/, and `all`. For `paced`, see `read_hanyang`."""
    logs = {}
    for sight in ("LOS", "NLOS"):
        logs[sight] = [read_hanyang(path, paced) for path in sorted(folder.glob(f"{sight}/*.csv"))]
        if not logs[sight]:
            raise InputError(f"{folder / sight}: no recordings, such as 10m.csv")
    logs["all"] = logs["LOS"] + logs["NLOS"]
    return {name: _accuracy(own) for name, own in logs.items()}


def _accuracy(logs: Sequence[Log]) -> RangeAccuracy:
    parts = [part for part in map(_errors, logs) if len(part)]
    errors, sigmas = np.vstack(parts).T
    return RangeAccuracy(
        bias=float(errors.mean()),
        deviation=float(errors.std()),
        scatter=float(np.hstack([part[:, 0] - part[:, 0].mean() for part in parts]).std()),
        sigma=float(np.sqrt(np.mean(sigmas**2))),
        dropped=1.0 - len(errors) / sum(len(log.stamps) for log in logs),
    )


def _errors(log: Log) -> Floats:
    """A row for each range: its error and its sigma."""
    reader, (truth,) = StampReader(Roster(log.swarm), Counter()), log.truth.values()
    parts = (part for sample in log.stamps for part in reader.read(sample))
    ranges = (part for part in parts if isinstance(part, Range))
    return np.array([(own.distance - truth.values[0, 0], own.sigma) for own in ranges])
