"""Meyer et al., section VI: four error curves at three levels of noise."""

from itertools import product
from typing import Any

import numpy as np

from nls_ros.analysis.clocks import ClockErrors
from nls_ros.analysis.curves import Panel
from nls_ros.analysis.metrics import run_clock_errors, run_errors
from nls_ros.analysis.truth import interpolate
from nls_ros.logs.log import Log
from nls_ros.logs.run import Run
from nls_ros.maths.arrays import Floats
from nls_ros.offline.replay.replay import replay
from nls_ros.offline.simulation.scenario import load_scenario
from nls_ros.offline.simulation.simulator import simulate
from nls_ros.offline.simulation.workers import Workers
from nls_ros.offline.studies.study import Study, Table
from nls_ros.radio.ticks import LIGHT
from nls_ros.swarm.samples import SECOND

NOISES_NS = (1, 5, 10)
ESTIMATORS = ("spbp", "hbp", "joint", "centralized")
_CURVES = ("position, m", "velocity, m/s", "skew, ppm", "phase, ns")
_PUBLISHED_RATIO = 1.93 / 0.91  # Of the run times of hbp and spbp


def study(runs: int, seed: int, workers: Workers) -> Study:
    scenario = load_scenario("sync_12")
    step = scenario.swarm.spbp.step
    settled = round(scenario.world.settling_time / step)
    cases = {case: case for case in product(NOISES_NS, ESTIMATORS)}
    data: dict[str, Any] = {f"{noise} ns": {} for noise in NOISES_NS}
    for (noise, name), outcomes in workers.by_case(measure, cases, runs, seed).items():
        squares, seconds = map(np.array, zip(*outcomes, strict=True))
        *errors, nees, clock_nees = np.nanmean(squares[:, :, settled:], axis=(0, 2, 3)).tolist()
        by_step = np.sqrt(np.nanmean(squares[:, : len(_CURVES), 1:], axis=(0, 3)))
        data[f"{noise} ns"][name] = {
            "rmse": dict(zip(_CURVES, np.sqrt(errors).tolist(), strict=True)),
            "nees": nees,
            "clock_nees": clock_nees,
            "unscored": float(np.isnan(squares[:, :, settled:]).any(axis=1).mean()),
            "cpu_s": float(seconds.mean()),
            "curves": dict(zip(_CURVES, by_step.tolist(), strict=True)),
        }
    title = f"RMSE over {runs} runs and the 8 mobiles, from step {settled} on"
    rows = [_errors(noise, name, own) for noise in data for name, own in data[noise].items()]
    ratios = Table.of("ratios", [_ratios(noise, own) for noise, own in data.items()])
    panels = [_panel(noise, curve, own) for noise, own in data.items() for curve in _CURVES]
    return Study([Table.of(title, rows), ratios], data, panels)


def measure(noise_ns: float, estimator: str, seed: int, *overrides: str) -> tuple[Floats, float]:
    """Run one case. Returns squared errors [quantity, step, robot], and the CPU time.

    The quantities are the four of `_CURVES`, and then the NEES of position and of phase.
    """
    sigma = f"swarm.ranging.stamp_sigma={noise_ns / SECOND * LIGHT}"
    log = simulate(load_scenario("sync_12", [sigma, f"estimator={estimator}", *overrides]), seed)
    run = replay(log)
    step = log.swarm.spbp.step
    seconds = np.arange(round(log.duration_ns / SECOND / step) + 1) * step
    positions, clocks = run_errors(run, log), run_clock_errors(run, log)
    squares = np.full((len(_CURVES) + 2, len(seconds), len(run.tracks)), np.nan)
    for robot, name in enumerate(run.tracks):
        own, clock = positions[name], clocks.get(name, ClockErrors(*np.empty((4, 0))))
        series = (
            (own.seconds, own.distances**2),
            _velocity_squares(run, log, name),
            (clock.seconds, clock.skew_ppm**2),
            (clock.seconds, clock.phase_ns**2),
            (own.seconds, own.nees),
            (clock.seconds, (clock.phase_ns / clock.sigma_ns) ** 2),
        )
        for quantity, (times, values) in enumerate(series):
            steps = (times / step).round().astype(int)
            at_exchange = (np.abs(times - steps * step) < step / 4) & (steps < len(seconds))
            squares[quantity, steps[at_exchange], robot] = values[at_exchange]
    return squares, run.cpu_s


def _velocity_squares(run: Run, log: Log, name: str) -> tuple[Floats, Floats]:
    track, (true_ns, poses) = run.tracks[name], log.truth[name]
    assert track.velocities is not None
    true = np.gradient(poses[:, :2], true_ns / SECOND, axis=0)
    then = interpolate(track.times_ns, true_ns, true)
    return track.times_ns / SECOND, ((track.velocities[:, :2] - then) ** 2).sum(axis=1)


def _errors(noise: str, estimator: str, own: dict[str, Any]) -> dict[str, str]:
    return {
        "noise": noise,
        "estimator": estimator,
        **{curve: f"{rmse:.3g}" for curve, rmse in own["rmse"].items()},
        "NEES": f"{own['nees']:.3g}",
        "phase NEES": f"{own['clock_nees']:.3g}",
        "unscored, %": f"{100 * own['unscored']:.1f}",
        "CPU, s": f"{own['cpu_s']:.1f}",
    }


def _ratios(noise: str, cases: dict[str, Any]) -> dict[str, str]:
    position, phase = _CURVES[0], _CURVES[3]
    spbp, hbp, joint, central = (cases[name]["rmse"] for name in ESTIMATORS)
    return {
        "noise": noise,
        "joint / centralized: position": f"{joint[position] / central[position]:.2f}",
        "phase": f"{joint[phase] / central[phase]:.2f}",
        "hbp / spbp: position": f"{hbp[position] / spbp[position]:.2f}",
        "run time": f"{cases['hbp']['cpu_s'] / cases['spbp']['cpu_s']:.2f}",
        "published": f"{_PUBLISHED_RATIO:.2f}",
    }


def _panel(noise: str, curve: str, cases: dict[str, Any]) -> Panel:
    curves = {name: own["curves"][curve] for name, own in cases.items()}
    series = {name: (range(1, len(y) + 1), y) for name, y in curves.items()}
    return Panel(noise, "step", curve, series, logarithmic=True)
