"""One real robot: ros2 launch nls_ros robot.launch.py swarm_file:=swarm.yaml robot:=uav0"""

from pathlib import Path

from launch import Action, LaunchContext, LaunchDescription
from launch.actions import DeclareLaunchArgument, OpaqueFunction

from nls_ros.ros.hardware.robot import plan_robot
from nls_ros.ros.launch.actions import node_action, rviz_argument, view_actions


def nodes(context: LaunchContext) -> list[Action]:
    given = context.launch_configurations
    simulated_time = given["use_sim_time"].lower() == "true"
    localizer, *others = plan_robot(
        Path(given["swarm_file"]), given["robot"], given["estimator"], simulated_time
    )
    files = (given["params_file"],) if given["params_file"] else ()
    return [
        node_action(localizer, files),
        *map(node_action, others),
        *view_actions(context, Path(given["swarm_file"])),
    ]


def generate_launch_description() -> LaunchDescription:
    return LaunchDescription(
        [
            DeclareLaunchArgument("swarm_file", description="The swarm file"),
            DeclareLaunchArgument("robot", description="The robot's name, and its namespace"),
            DeclareLaunchArgument(
                "estimator", default_value="", description="In place of the swarm file's"
            ),
            DeclareLaunchArgument(
                "params_file",
                default_value="",
                description="More parameters, as in config/localizer.yaml",
            ),
            DeclareLaunchArgument(
                "use_sim_time", default_value="false", choices=["true", "false", "True", "False"]
            ),
            rviz_argument(),
            OpaqueFunction(function=nodes),
        ]
    )
