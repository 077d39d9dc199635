"""Robots in flight that hang on few links."""

import itertools
from dataclasses import replace

import numpy as np
import pytest

from nls_ros.agent.startup.folds.hinges import Hinge, hinges
from nls_ros.analysis.metrics import run_errors, run_promises
from nls_ros.api import Channel, replay
from nls_ros.logs.cut import cut_log
from nls_ros.offline.studies import few_links
from nls_ros.offline.studies.few_links import SHAPES
from nls_ros.swarm.file import with_overrides
from support import nls, score

CENTRAL = "estimator=centralized"


def graph_of(links):
    graph = {}
    for near, far in links:
        graph.setdefault(near, []).append(far)
        graph.setdefault(far, []).append(near)
    return graph


def hinge(part, pivots):
    return Hinge(frozenset(part), frozenset(pivots))


def test_a_chain_has_a_hinge_at_each_narrow_place():
    held = [robot + anchor for robot in "ab" for anchor in "XYZ"]
    graph = graph_of([*held, "ca", "cb", "db", "dc", "ec", "ed"])
    cuts = {hinge("e", "cd"), hinge("de", "bc"), hinge("cde", "ab")}
    assert hinges(graph, "e", {*"XYZ"}, 2) == cuts


def test_a_group_that_reaches_no_anchor_has_no_hinge():
    assert not hinges(graph_of(["ab", "bc", "ca", "dX"]), "a", {"X"}, 2)


@pytest.mark.parametrize("seed", range(40))
def test_the_fewest_pivots_are_those_that_trying_all_finds(seed):
    random, bodies, ground = np.random.default_rng(seed), "abcdefgWXYZ", {*"WXYZ"}
    pairs = [own for own in itertools.combinations(bodies, 2) if own[0] not in ground]
    graph = {"a": []} | graph_of(own for own in pairs if random.random() < 0.35)

    def is_cut(pivots):
        part = ["a"]
        for body in part:
            part += [far for far in graph[body] if far not in (*part, *pivots)]
        return ground.isdisjoint(part)

    sizes = [n for n in range(4) if any(map(is_cut, itertools.combinations(bodies[1:], n)))]
    found = hinges(graph, "a", ground, 3)
    assert all(is_cut(own.pivots) for own in found)
    assert min((len(own.pivots) for own in found), default=0) >= min(sizes, default=4)
    assert not sizes or min((len(own.pivots) for own in found), default=0) == sizes[0]


def last_robot(log, channel=None):
    """Its promises, and its track."""
    run, name = replay(log, channel), log.swarm.robots[-1].name
    return run_promises(run, run_errors(run, log))[name], run.tracks[name]


@pytest.mark.slow
def test_a_tag_that_takes_the_wrong_side_is_never_ready_beyond_its_bound():
    own, _ = last_robot(SHAPES["flat_tag_on_two"].log(6, CENTRAL))
    assert np.nanmax(own.distances) > 5
    assert own.ready.sum() > 10
    assert not own.passed.any()


@pytest.mark.slow
@pytest.mark.parametrize("channel", [None, Channel(link="ranging", loss=0.1)])
def test_a_rover_stated_where_its_two_links_also_fit_is_put_right(channel):
    log = cut_log(SHAPES["rover_wrong_prior"].log(0), end_s=25)
    own, track = last_robot(log, channel)
    assert own.distances[own.seconds.searchsorted(2)] > 4
    assert not own.passed.any()
    assert (track.resets, track.states[-1]) == (1, "ready")
    assert own.distances[-2] < 0.5


@pytest.mark.slow
def test_a_sound_rover_on_two_links_passes_its_tests_undisturbed():
    log = cut_log(SHAPES["rover_on_two"].log(1, CENTRAL), end_s=45)
    (own, track), (_, before) = last_robot(log), last_robot(cut_log(log, end_s=29))
    assert own.ready[own.seconds >= 10].sum() > 0.9 * 35
    assert track.resets == 0
    assert track.bytes_sent > before.bytes_sent  # The central filter itself sends nothing.


@pytest.mark.slow
def test_a_well_anchored_swarm_tests_nothing():
    run = score("formation", CENTRAL, "count=3", "duration=35")
    assert [own["bytes_per_s"] for own in run["robots"].values()] == [0, 0, 0]


@pytest.mark.slow
def test_steady_flight_at_power_up_is_not_taken_for_rest_by_robots_with_no_anchors():
    log = cut_log(SHAPES["no_rest"].log(17), end_s=11)
    log = replace(log, swarm=with_overrides(log.swarm, [CENTRAL]))
    figures = few_links.score(SHAPES["no_rest"], log).figures
    assert figures["over_bound_by"] == 0
    assert figures["ready_share"] > 0.5


@pytest.mark.slow
def test_the_study_runs():
    printed = nls("reproduce", "few_links", "--case", "rover_on_two", "--runs", 1, "--jobs", 1)
    assert "rover_on_two" in printed
