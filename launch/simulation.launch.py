"""A simulated swarm: ros2 launch nls_ros simulation.launch.py robots:=8"""

from functools import partial

from launch import Action, LaunchContext, LaunchDescription
from launch.actions import DeclareLaunchArgument, OpaqueFunction

from nls_ros.ros.launch.actions import trial_actions, trial_arguments
from nls_ros.ros.launch.plan import plan_scenario


def swarm(context: LaunchContext) -> list[Action]:
    given = context.launch_configurations
    count = [f"count={given['robots']}"] if given["robots"] else []
    return trial_actions(context, partial(plan_scenario, given["scenario"]), *count)


def generate_launch_description() -> LaunchDescription:
    return LaunchDescription(
        [
            DeclareLaunchArgument(
                "scenario", default_value="formation", description="A scenario's name or file"
            ),
            DeclareLaunchArgument(
                "robots", default_value="", description="How many, in place of the scenario's count"
            ),
            *trial_arguments(),
            OpaqueFunction(function=swarm),
        ]
    )
