"""The cases of `static_50` (Samonaki, section 5), pooled into tables and curves."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from nls_ros.analysis.curves import Panel
from nls_ros.offline.simulation.workers import Workers
from nls_ros.offline.studies.static_50.network import Schedule
from nls_ros.offline.studies.static_50.trial import Case, Score, trial
from nls_ros.offline.studies.study import Study, Table
from nls_ros.offline.studies.thesis_layout import NS_PER_METRE

_METHODS = {
    "spawn": "SPAWN",
    "clbp": "CLBP",
    "joint_alone": "joint, non-cooperative",
    "joint": "joint, cooperative",
    "bp_clbp": "bp, then CLBP",
    "lp_clbp": "lp, then CLBP",
}
_VARIANCES = (4, 10)  # m², beside the usual
_REACHES, _REACHES_ALONE = (10, 15, 30), (70,)  # m, likewise
_SCHEDULES = [Schedule(both, missed) for both in (True, False) for missed in (0.0, 0.3, 0.6)]
_NEAR_BOUND = 1.3  # Times a run's own bound
_DRAWN = 30  # Iterations

# Sections 5.2.1 and 5.2.2: the RMSE in m, where the text gives it. Its CLBP follows bp.
_PUBLISHED = {
    Case("spawn"): 0.6,
    Case("joint_alone", reach=35): 1.0,
    Case("joint_alone", reach=70): 0.8,
    Case("bp_clbp"): 0.8,
    Case("bp_clbp", reach=10): 10.0,
    Case("bp_clbp", reach=15): 1.8,
    Case("bp_clbp", reach=30): 0.6,
}

Figures = dict[str, Any]


def cases_of(method: str) -> list[Case]:
    """A method's cases: the usual one, and then those that differ from it in one setting."""
    alone = method == "joint_alone"
    usual = Case(method, reach=35) if alone else Case(method)
    return [
        usual,
        *(usual._replace(variance=variance) for variance in _VARIANCES),
        *(usual._replace(reach=reach) for reach in (_REACHES_ALONE if alone else _REACHES)),
        *(usual._replace(schedule=schedule) for schedule in _SCHEDULES[1:]),
        *([] if method == "spawn" else [usual._replace(prior="thesis")]),
    ]


def study(runs: int, seed: int, workers: Workers) -> Study:
    """Run every case on a new layout for each seed. No run or agent is left out of a figure."""
    cases = [case for method in _METHODS for case in cases_of(method)]
    outcomes = workers.map(_run, [(cases, own) for own in range(seed, seed + runs)])
    scores = zip(*outcomes, strict=True)
    pooled = {case: pool(case, own) for case, own in zip(cases, scores, strict=True)}
    by_method = {method: [pooled[case] for case in cases_of(method)] for method in _METHODS}
    tables = [_table(method, figures, runs) for method, figures in by_method.items()]
    return Study(tables, {"runs": runs, **by_method}, _panels(by_method))


def _run(cases: list[Case], seed: int) -> list[Score]:
    return [trial(case, seed) for case in cases]


def pool(case: Case, scores: Sequence[Score]) -> Figures:
    finals, bounds = np.array([(score.squares[-1], score.bound) for score in scores]).T
    lengths = [len(score.squares) for score in scores]
    curves = [np.pad(s.squares, (0, max(lengths) - len(s.squares)), "edge") for s in scores]
    settled = np.array([score.settled for score in scores])
    figures = {
        "noise_variance": case.variance,
        "range": case.reach,
        "synchronous": case.schedule.synchronous,
        "missed": case.schedule.missed,
        "prior": case.prior,
        "rmse": float(np.sqrt(finals.mean())),
        "bound": float(np.sqrt(bounds.mean())),
        "published": _PUBLISHED.get(case),
        "nees": float(np.mean([score.nees for score in scores])),
        "rmse_by_iteration": np.sqrt(np.mean(curves, axis=0)).tolist(),
        "median_iterations": float(np.median(lengths)),
        # SPAWN makes a fixed number of iterations, as in the thesis.
        "share_settled": None if case.method == "spawn" else float(settled.mean()),
        "share_near_bound": float(np.mean(finals <= _NEAR_BOUND**2 * bounds)),
        "cpu_s_per_run": float(np.mean([score.cpu_s for score in scores])),
    }
    if offsets := [score.offset for score in scores if score.offset]:
        square, bound, nees = np.mean(offsets, axis=0).tolist()
        figures["offset_rmse_ns"] = NS_PER_METRE * square**0.5
        figures["offset_bound_ns"] = NS_PER_METRE * bound**0.5
        figures["offset_nees"] = nees
    return figures


def _label(case: Figures) -> str:
    label = f"{case['noise_variance']} m², {case['range']} m"
    label += "" if case["synchronous"] else ", async"
    label += f", {case['missed']:.0%} missed" if case["missed"] else ""
    return label + (", thesis' prior" if case["prior"] == "thesis" else "")


def _table(method: str, cases: list[Figures], runs: int) -> Table:
    columns = {
        "RMSE, m": ("rmse", ".2f"),
        "bound": ("bound", ".2f"),
        "ratio": ("ratio", ".2f"),
        "NEES": ("nees", ".2f"),
        "published": ("published", ".1f"),
        "offset, ns": ("offset_rmse_ns", ".2f"),
        "its bound": ("offset_bound_ns", ".2f"),
        "its NEES": ("offset_nees", ".2f"),
        "settled": ("share_settled", ".0%"),
        f"within {_NEAR_BOUND}": ("share_near_bound", ".0%"),
        "iterations": ("median_iterations", ".0f"),
        "CPU, s": ("cpu_s_per_run", ".2f"),
    }
    cases = [case | {"ratio": case["rmse"] / case["bound"]} for case in cases]
    shown = {name: how for name, how in columns.items() if cases[0].get(how[0]) is not None}
    rows = [
        [_label(case), *("" if case[k] is None else f"{case[k]:{f}}" for k, f in shown.values())]
        for case in cases
    ]
    return Table(f"{_METHODS[method]}, {runs} runs", ["noise, range", *shown], rows)


def _panels(by_method: dict[str, list[Figures]]) -> list[Panel]:
    def sweep(x_label: str, varied: str, offsets: bool = False, **others: Any) -> Panel:
        error, bound = ("offset_rmse_ns", "offset_bound_ns") if offsets else ("rmse", "bound")
        keys = {"noise_variance", "range", "synchronous", "missed", "prior"} - {varied}
        series, bounds = {}, {}
        for method, cases in by_method.items():
            usual = cases[0] | others
            if error in usual:
                swept = [case for case in cases if all(case[key] == usual[key] for key in keys)]
                swept.sort(key=lambda case: case[varied])
                x = [case[varied] for case in swept]
                series[_METHODS[method]] = x, [case[error] for case in swept]
                bounds[_METHODS[method]] = x, [case[bound] for case in swept]
        y_label = "offset RMSE, ns" if offsets else "position RMSE, m"
        return Panel("dashed: Cramér-Rao bounds", x_label, y_label, series, True, bounds)

    def by_iteration(value: Callable[[Figures], list[float]]) -> dict[str, Any]:
        curves = {_METHODS[method]: value(cases[0])[:_DRAWN] for method, cases in by_method.items()}
        return {name: (range(1, len(curve) + 1), curve) for name, curve in curves.items()}

    noise = sweep("noise variance, m²", "noise_variance")
    return [
        noise._replace(
            x_label="iteration",
            series=by_iteration(lambda case: case["rmse_by_iteration"]),
            bounds=by_iteration(lambda case: [case["bound"]] * _DRAWN),
        ),
        noise,
        sweep("radio range, m", "range"),
        sweep("share of messages missed, synchronous", "missed"),
        sweep("share of messages missed, asynchronous", "missed", synchronous=False),
        sweep("noise variance, m²", "noise_variance", offsets=True),
        sweep("radio range, m", "range", offsets=True),
    ]
