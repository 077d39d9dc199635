"""`nls reproduce`."""

import os
from collections.abc import Callable, Collection
from dataclasses import replace
from functools import partial
from inspect import signature
from pathlib import Path
from typing import NamedTuple

import click

from nls_ros.analysis.curves import draw_panels
from nls_ros.cli.options import CLUSTER, count_option, folder_option
from nls_ros.cli.terminal import print_table, progress_bar, warn
from nls_ros.logs.run import write_json
from nls_ros.logs.staging import staged_folder
from nls_ros.offline.simulation.workers import Workers, usual_store
from nls_ros.offline.studies import (
    asynchronous,
    cold_start,
    detection,
    endurance,
    few_links,
    installation,
    integrity,
    league,
    motion_sensors,
    onboard_sensors,
    radio_time,
    smoothing,
    stadium,
    sync_12,
    thesis_sync,
    warm_start,
)
from nls_ros.offline.studies.experiments import EXPERIMENTS
from nls_ros.offline.studies.shape import tiers_shape
from nls_ros.offline.studies.static_50 import study as static_50
from nls_ros.offline.studies.study import Study
from nls_ros.swarm.errors import InputError, suggest


class Listed(NamedTuple):
    """A study's entry in the table below."""

    measure: Callable[..., Study]
    runs: int = 1  # By default
    cases: Collection[str] = ()  # What --case may choose from
    recording: str = ""  # The folder that it needs, below the data folder

    def run(self, **offered: object) -> Study:
        """Call `measure` with the arguments that it names. None leaves one at its default."""
        wanted = signature(self.measure).parameters
        given = {key: own for key, own in offered.items() if key in wanted and own is not None}
        return self.measure(**given)


STUDIES = {
    **{
        name: Listed(own.study, own.runs, recording=own.source if own.is_recorded else "")
        for name, own in EXPERIMENTS.items()
    },
    "sync_12": Listed(sync_12.study, 20),
    "thesis_sync": Listed(thesis_sync.study, 100),
    "static_50": Listed(static_50.study, 100),
    "chain": Listed(radio_time.chain, 10),
    "cold_start": Listed(cold_start.study, 50),
    "async_ground": Listed(partial(asynchronous.study, "async_ground"), 100, asynchronous.CASES),
    "async_uav": Listed(partial(asynchronous.study, "async_uav"), 100, asynchronous.CASES),
    **{name: Listed(partial(stadium.study, name), 10, own) for name, own in stadium.CASES.items()},
    "stadium_scale": Listed(stadium.scale, 3, stadium.SIZES),
    "survey": Listed(installation.simulated_survey, 10),
    "calibration": Listed(installation.simulated_calibration, 10),
    "detection": Listed(detection.study, 50),
    "integrity": Listed(integrity.study, 20, integrity.CASES),
    "few_links": Listed(few_links.study, 20, few_links.SHAPES),
    "motion_sensors": Listed(motion_sensors.study, 10, motion_sensors.CASES),
    "onboard_sensors": Listed(onboard_sensors.study, 20, onboard_sensors.CASES),
    "endurance": Listed(endurance.study),
    "league": Listed(league.study, cases=league.CASES, recording="league"),
    "warm_start": Listed(warm_start.study, cases=league.RECORDINGS, recording="league"),
    "smooth_league": Listed(smoothing.on_league, cases=league.RECORDINGS, recording="league"),
    "cramer_rao": Listed(smoothing.beside_bound, 50, smoothing.SCENARIOS),
    "hanyang": Listed(radio_time.hanyang, recording="hanyang"),
    "survey_miluv": Listed(installation.miluv_survey, recording="miluv/full_rate_30s"),
    "calibration_tiers": Listed(installation.tiers_calibration, recording="tiers/static"),
    "shape_tiers": Listed(tiers_shape, recording="tiers/static"),
}


@click.command("reproduce")
@click.argument("name", required=False, type=click.Choice(list(STUDIES)))
@count_option("--runs", help="Seeds for each case; by default each experiment's own.")
@click.option("--seed", type=click.IntRange(0), default=0, metavar="N", help="The first seed.")
@count_option("--jobs", default=os.cpu_count() or 1, help="Processes.")
@click.option(
    "--case",
    "cases",
    metavar="CASE",
    multiple=True,
    help="Of a study with cases, such as stadium_512, measure only this one. It can be repeated.",
)
@CLUSTER
@folder_option(
    "--data",
    envvar="NLS_DATA",
    help="The folder that holds miluv/, league/, hanyang/ and tiers/. Also NLS_DATA.",
)
@folder_option(
    "--out",
    help="Write every figure to DIR/reproduce.json, and each study's curves to DIR/NAME.png.",
)
def command(
    name: str | None,
    runs: int | None,
    seed: int,
    jobs: int,
    cases: tuple[str, ...],
    cluster: str | None,
    data: Path | None,
    out: Path | None,
) -> None:
    """Measure the accuracy figures of the documentation: all, or one experiment's."""
    with_cases = [title for title, listed in STUDIES.items() if listed.cases]
    for case in cases:
        if name is None or name not in with_cases:
            raise InputError(f"--case is for {', '.join(with_cases)} only")
        if case not in (known := STUDIES[name].cases):
            raise InputError(f"--case: {name} has no '{case}'; {suggest(case, known)}")
    workers = Workers(jobs, cluster, usual_store())
    studies: dict[str, Study] = {}
    for title in [name] if name else STUDIES:
        listed = STUDIES[title]
        if listed.recording and data is None:
            cause = f"{title} needs --data or NLS_DATA, the folder that holds {listed.recording}"
            if name:
                raise InputError(cause)
            warn([f"skipped: {cause}"])
            continue
        with progress_bar(title) as progress:
            studies[title] = listed.run(
                runs=runs or listed.runs,
                seed=seed,
                workers=replace(workers, progress=progress),
                cases=tuple(dict.fromkeys(cases)) or None,
                data=data,
                folder=data and data / listed.recording,
            )
        warn(studies[title].warnings)
        for caption, header, rows in studies[title].tables:
            print_table(header, rows, f"{title}: {caption}" if caption else title)
    if out is not None:
        with staged_folder(out) as stage:
            write_json({key: own.data for key, own in studies.items()}, stage / "reproduce.json")
            for title, own in studies.items():
                if own.curves:
                    draw_panels(own.curves, stage / f"{title}.png")
    workers.discard()
