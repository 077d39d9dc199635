"""Quadrotors in Gazebo: ros2 launch nls_ros gazebo.launch.py robots:=8"""

from pathlib import Path

from launch import Action, LaunchContext, LaunchDescription
from launch.actions import DeclareLaunchArgument, OpaqueFunction

from nls_ros.ros.gazebo.plan import Setup, plan_gazebo, require_gazebo
from nls_ros.ros.launch.actions import trial_actions, trial_arguments
from nls_ros.ros.launch.plan import Conditions, Plan

FLAGS = {"true": True, "false": False, "True": True, "False": False}


def swarm(context: LaunchContext) -> list[Action]:
    given = context.launch_configurations
    setup = Setup(given["bridge"] == "own", FLAGS.get(given["gui"]), FLAGS[given["controllers"]])

    def make_plan(conditions: Conditions, scratch: Path) -> Plan:
        plan = plan_gazebo(given["swarm_file"] or given["scenario"], conditions, scratch, setup)
        require_gazebo(setup)
        return plan

    count = [f"count={given['robots']}"] if given["robots"] else []
    return trial_actions(context, make_plan, *count)


def generate_launch_description() -> LaunchDescription:
    arguments = [
        DeclareLaunchArgument(name, default_value=default, choices=choices, description=description)
        for name, default, choices, description in (
            ("scenario", "formation", None, "A scenario's name or file"),
            ("swarm_file", "", None, "A swarm file to fly, in place of a scenario"),
            ("robots", "", None, "How many, in place of the scenario's count"),
            ("gui", "auto", ["auto", *FLAGS], "Gazebo's window; auto opens it on a display"),
            ("controllers", "true", [*FLAGS], "The example ones; false leaves cmd_vel to yours"),
            ("bridge", "ros_gz", ["ros_gz", "own"], "own also brings its own Gazebo"),
        )
    ]
    return LaunchDescription([*arguments, *trial_arguments(), OpaqueFunction(function=swarm)])
