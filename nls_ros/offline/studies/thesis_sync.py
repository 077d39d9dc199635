"""The synchronization figures of Samonaki's thesis (sections 5.1 and 5.2), beside its own.

Times are in nanoseconds.
"""

from itertools import islice
from typing import Any

import numpy as np

from nls_ros.analysis.curves import Panel
from nls_ros.estimators.sync.bp import MOST_ITERATIONS, Graph, propagate, two_way_offset
from nls_ros.maths.arrays import Floats
from nls_ros.offline.simulation.workers import Workers
from nls_ros.offline.studies import thesis_layout
from nls_ros.offline.studies.study import Study, Table
from nls_ros.offline.studies.thesis_layout import ANCHORS, NS_PER_METRE, Placement
from nls_ros.radio.lp import fit_clock
from nls_ros.swarm.samples import SECOND

_RANGE = 20  # m; no place is farther than this from every anchor.
_EARLY = 6  # Iterations, within which the thesis has converged
_DRAWN = 15  # Iterations

# Figures 5.2 and 5.4, by noise variance in m² and range in m: the RMSE, where the text gives it
_COOPERATIVE = {
    (1, _RANGE): 0.6,
    (4, _RANGE): None,
    (10, _RANGE): 2.0,
    (1, 10): 3.0,
    (1, 15): None,
    (1, 30): None,
}
# Table 5.2, by noise variance and exchanges: the RMSE of the offset and of the skew
_PROGRAMS = {
    (1, 20): (1.7633, 1.3053e-7),
    (1, 100): (1.6670, 2.3920e-8),
    (4, 20): (3.5302, 2.5687e-7),
    (4, 100): (3.3776, 4.8611e-8),
    (10, 20): (5.5155, 4.1570e-7),
    (10, 100): (5.2282, 7.5123e-8),
}
# Section 3.2 has one anchor, and the layout gives most agents more. It does not say which it used.
_REFERENCES = {
    "lp": "the nearest anchor",
    "lp_averaged": f"the mean over anchors within {_RANGE} m",
}


def study(runs: int, seed: int, workers: Workers) -> Study:
    """Run both methods on a new layout for each seed, pooling squared errors over all agents."""
    outcomes = workers.map(_run, [(own,) for own in range(seed, seed + runs)])
    cooperative = [
        _pool_cooperative(*case, np.hstack([beliefs[case] for beliefs, _ in outcomes]))
        for case in _COOPERATIVE
    ]
    data = {"runs": runs, "interval_s": thesis_layout.INTERVAL / SECOND, "bp": cooperative}
    tables = [_cooperative_table(cooperative, runs)]
    errors = {case: np.vstack([lines[case] for _, lines in outcomes]) for case in _PROGRAMS}
    for place, (key, reference) in enumerate(_REFERENCES.items()):
        programs = [_pool_programs(*case, errors[case][:, place]) for case in _PROGRAMS]
        data[key] = programs
        tables.append(_programs_table(programs, reference))
    return Study(tables, data, _panels(cooperative))


def _run(seed: int) -> tuple[dict[tuple[int, int], Floats], dict[tuple[int, int], Floats]]:
    random = np.random.default_rng(seed)
    world = thesis_layout.draw_layout(random)
    return (
        {case: _cooperate(world, *case, random) for case in _COOPERATIVE},
        {case: _fit_lines(world, *case, random) for case in _PROGRAMS},
    )


def _cooperate(world: Placement, variance: int, reach: int, random: np.random.Generator) -> Floats:
    """A column for each agent: its error after each iteration, and then its belief's variance."""
    first, second = np.nonzero(np.triu(world.distances <= reach, 1))
    out, back = thesis_layout.delays(world.distances[first, second], variance, random)
    tx1, rx1 = world.offsets[first], out + world.offsets[second]
    tx2, rx2 = rx1 + thesis_layout.REPLY, tx1 + out + thesis_layout.REPLY + back
    variances = np.full(len(first), variance * NS_PER_METRE**2 / 2)
    graph = Graph(len(world.offsets), range(len(ANCHORS)), first, second, variances)
    steps = list(islice(propagate(graph, two_way_offset(tx1, rx1, tx2, rx2)), MOST_ITERATIONS))
    rows = [beliefs.means - world.offsets for beliefs in steps] + [steps[-1].variances]
    return np.array(rows)[:, len(ANCHORS) :]


def _fit_lines(world: Placement, variance: int, count: int, random: np.random.Generator) -> Floats:
    """A row for each agent: the errors of its offset and its skew, by each of `_REFERENCES`."""
    rows = []
    for agent in range(len(ANCHORS), len(world.offsets)):
        offset, skew, errors = world.offsets[agent], random.uniform(*thesis_layout.SKEWS), []
        distances = np.sort(world.distances[agent, : len(ANCHORS)])
        for distance in distances[distances <= _RANGE]:
            out, back = thesis_layout.delays(np.full(count, distance), variance, random)
            tx1 = offset + thesis_layout.INTERVAL * np.arange(count)
            rx1 = (tx1 - offset) / (1 + skew) + out
            tx2 = rx1 + thesis_layout.REPLY
            rx2 = (1 + skew) * (tx2 + back) + offset
            line = fit_clock(rx1, tx1 - rx1, tx2, rx2 - tx2)
            errors.append((line.offset - offset, line.slope - skew))
        rows.append((errors[0], np.mean(errors, axis=0)))
    return np.array(rows)


def _pool_cooperative(variance: int, reach: int, columns: Floats) -> dict[str, Any]:
    """Pool one case of belief propagation. An agent with no path to an anchor estimates zero."""
    errors, linked = columns[:-1], np.isfinite(columns[-1])
    curve = np.sqrt(np.mean(errors[:, linked] ** 2, axis=1))
    return {
        "noise_variance": variance,
        "range": reach,
        "published_ns": _COOPERATIVE[variance, reach],
        "rmse_ns": float(curve[-1]),
        "rmse_by_iteration_ns": curve.tolist(),
        "share_without_path": float(np.mean(~linked)),
        "rmse_of_all_ns": float(np.sqrt(np.mean(errors[-1] ** 2))),
        "belief_nees": float(np.mean(errors[-1, linked] ** 2 / columns[-1, linked])),
    }


def _pool_programs(variance: int, count: int, errors: Floats) -> dict[str, Any]:
    offset, skew = np.sqrt(np.mean(errors**2, axis=0)).tolist()
    published_offset, published_skew = _PROGRAMS[variance, count]
    return {
        "noise_variance": variance,
        "exchanges": count,
        "offset_rmse_ns": offset,
        "published_offset_ns": published_offset,
        "skew_rmse": skew,
        "published_skew": published_skew,
    }


def _beside(ours: float, published: float | None, style: str) -> list[str]:
    theirs = [f"{published:{style}}", f"{ours / published:.2f}"] if published else ["", ""]
    return [f"{ours:{style}}", *theirs]


def _cooperative_table(cases: list[dict[str, Any]], runs: int) -> Table:
    title = f"bp, {runs} runs: RMSE in ns of the agents with a path to an anchor, and of all"
    header = ["noise, m²", "range, m", f"iteration {_EARLY}", f"iteration {MOST_ITERATIONS}"]
    rows = [
        [
            str(case["noise_variance"]),
            str(case["range"]),
            f"{case['rmse_by_iteration_ns'][_EARLY - 1]:.2f}",
            *_beside(case["rmse_ns"], case["published_ns"], ".2f"),
            f"{100 * case['share_without_path']:.1f}",
            f"{case['rmse_of_all_ns']:.2f}",
        ]
        for case in cases
    ]
    return Table(title, [*header, "published", "ratio", "no path, %", "all agents"], rows)


def _programs_table(cases: list[dict[str, Any]], reference: str) -> Table:
    title = f"lp, {thesis_layout.INTERVAL / 1e6:g} ms apart: RMSE by {reference} (Table 5.2)"
    beside = ["published", "ratio"]
    rows = [
        [
            str(case["noise_variance"]),
            str(case["exchanges"]),
            *_beside(case["offset_rmse_ns"], case["published_offset_ns"], ".2f"),
            *_beside(case["skew_rmse"], case["published_skew"], ".2e"),
        ]
        for case in cases
    ]
    return Table(title, ["noise, m²", "exchanges", "offset, ns", *beside, "skew", *beside], rows)


def _panels(cases: list[dict[str, Any]]) -> list[Panel]:
    def panel(title: str, fixed: str, value: int, varied: str, unit: str) -> Panel:
        series = {
            f"{case[varied]} {unit}": (range(1, _DRAWN + 1), case["rmse_by_iteration_ns"][:_DRAWN])
            for case in sorted(cases, key=lambda case: case[varied])
            if case[fixed] == value
        }
        return Panel(title, "iteration", "RMSE of agents with a path, ns", series, True)

    return [
        panel(f"bp by noise variance, at {_RANGE} m", "range", _RANGE, "noise_variance", "m²"),
        panel("bp by range, at 1 m²", "noise_variance", 1, "range", "m"),
    ]
