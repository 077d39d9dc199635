"""A recorded swarm: ros2 launch nls_ros log.launch.py log:=flight"""

from functools import partial
from pathlib import Path

from launch import Action, LaunchContext, LaunchDescription
from launch.actions import DeclareLaunchArgument, OpaqueFunction

from nls_ros.ros.launch.actions import trial_actions, trial_arguments
from nls_ros.ros.launch.plan import plan_log


def swarm(context: LaunchContext) -> list[Action]:
    return trial_actions(context, partial(plan_log, Path(context.launch_configurations["log"])))


def generate_launch_description() -> LaunchDescription:
    return LaunchDescription(
        [
            DeclareLaunchArgument("log", description="A log folder"),
            *trial_arguments(),
            OpaqueFunction(function=swarm),
        ]
    )
