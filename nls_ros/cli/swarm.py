"""`nls swarm`."""

import tempfile
from functools import partial
from pathlib import Path

import click

from nls_ros.analysis.metrics import summarize
from nls_ros.cli.options import PATH, RunOptions, run_options
from nls_ros.cli.results import print_results, write_results
from nls_ros.cli.terminal import progress_bar, warn
from nls_ros.logs.staging import check_apart, staged_folder
from nls_ros.ros.gazebo.plan import Setup, plan_gazebo, require_gazebo
from nls_ros.ros.launch.isolation import isolate
from nls_ros.ros.launch.plan import Conditions, plan_log, plan_scenario
from nls_ros.ros.launch.presence import require_ros
from nls_ros.ros.view.viewer import rviz_command
from nls_ros.swarm.errors import InputError


@click.command("swarm")
@click.argument("scenario", required=False)
@click.option("--log", "folder", type=PATH, metavar="LOG", help="Play this log folder instead.")
@run_options
@click.option(
    "--speed",
    type=click.FloatRange(0.01, 100),
    default=1.0,
    metavar="X",
    help="Simulated seconds for each real one.",
)
@click.option(
    "--domain",
    type=click.IntRange(0, 232),
    metavar="N",
    help="The ROS domain; by default an unused one.",
)
@click.option("--gazebo", is_flag=True, help="Fly SCENARIO, or a swarm file, in Gazebo.")
@click.option(
    "--gui/--no-gui", default=None, help="Gazebo's window; by default if there is a display."
)
@click.option("--no-controllers", is_flag=True, help="In Gazebo, leave cmd_vel to your own nodes.")
@click.option("--rviz", is_flag=True, help="Show the swarm in rviz2.")
@click.option("--record", is_flag=True, help="Write every topic to an MCAP bag, DIR/bag.")
def command(
    scenario: str | None,
    folder: Path | None,
    options: RunOptions,
    speed: float,
    domain: int | None,
    gazebo: bool,
    gui: bool | None,
    no_controllers: bool,
    rviz: bool,
    record: bool,
) -> None:
    """Run a scenario or a log through ROS 2, one process per robot, and record the topics."""
    conditions = Conditions(options.overrides, options.channel, options.alone, speed)
    setup = Setup(gui=gui, controllers=not no_controllers)
    if gazebo and folder is not None:
        raise InputError("--gazebo flies a SCENARIO or a swarm file, and cannot play a --log")
    if not gazebo and setup != Setup():
        raise InputError("--gui, --no-gui and --no-controllers need --gazebo")
    with tempfile.TemporaryDirectory(prefix="nls-") as name:
        scratch = Path(name)
        if scenario is not None and folder is None:
            make_plan = partial(plan_gazebo, setup=setup) if gazebo else plan_scenario
            plan, title = make_plan(scenario, conditions, scratch), Path(scenario).stem
        elif folder is not None and scenario is None:
            check_apart(options.out, folder)
            plan, title = plan_log(folder, conditions, scratch), folder.resolve().name
        else:
            raise InputError("name a SCENARIO or a --log, and not both")
        warn(plan.log.warnings)
        require_ros()
        from nls_ros.ros.launch.recorder import Watching, run_plan

        viewer = rviz_command(plan.log.swarm, scratch) if rviz else []
        if gazebo:
            require_gazebo(setup)
        domain = isolate(domain)
        click.echo(f"Starting {len(plan.localizers)} localizers in ROS domain {domain}", err=True)
        with staged_folder(options.out) as stage:
            watching = Watching(viewer, stage / "bag" if record else None)
            with progress_bar("Flying") as progress:
                run, log = run_plan(plan, scratch, progress, watching)
            summary = summarize(run, log)
            write_results(run, log, summary, title, options, stage)
    print_results(summary, options)
    if record:
        click.echo(f"Bag: {(options.out / 'bag').absolute()}")
