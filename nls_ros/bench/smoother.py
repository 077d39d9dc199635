"""The smoother beside GTSAM on real recordings."""

import time
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from nls_ros.bench.graph import Graph
from nls_ros.logs.log import Log
from nls_ros.offline.replay.smooth import smooth, stated_problem
from nls_ros.offline.studies.league import RECORDINGS, load_recording, score

ON_RECORDINGS = ("plaza", "mrclam", "iului")


class Race(NamedTuple):
    ours_s: float  # All of `smooth`
    filter_s: float  # The part of that which gives both their start
    theirs_s: float  # To build the graph and solve it, with no covariances
    ours_m: float  # RMSE
    ours_nees: float
    theirs_m: float


def race_on(name: str, data: Path) -> Race:
    return compare_smoother(load_recording(RECORDINGS[name], data))


def compare_smoother(log: Log) -> Race:
    blind = replace(log, truth={})
    ours, (start, problem) = smooth(blind), stated_problem(blind)
    graph, began_s = Graph(blind, problem, ours), time.process_time()
    places, theirs_s = graph.solve(), time.process_time() - began_s
    tracks = {}
    for name, track in ours.tracks.items():
        tracks[name] = replace(track, poses=track.poses.copy())
        tracks[name].poses[:, :3] = places[name]
    own, other = (score(run, log, False) for run in (ours, replace(ours, tracks=tracks)))
    return Race(ours.cpu_s, start.cpu_s, theirs_s, own["rmse"], own["nees"], other["rmse"])
