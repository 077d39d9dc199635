"""Watch a swarm that is running: ros2 launch nls_ros view.launch.py swarm_file:=swarm.yaml"""

from pathlib import Path

from launch import Action, LaunchContext, LaunchDescription
from launch.actions import DeclareLaunchArgument, OpaqueFunction

from nls_ros.ros.launch.actions import rviz_argument, view_actions


def view(context: LaunchContext) -> list[Action]:
    given = context.launch_configurations
    return view_actions(context, Path(given["swarm_file"]), given["map_frame"], alone=True)


def generate_launch_description() -> LaunchDescription:
    return LaunchDescription(
        [
            DeclareLaunchArgument("swarm_file", description="The swarm file"),
            DeclareLaunchArgument("map_frame", default_value="map", description="The localizers'"),
            rviz_argument("true"),
            OpaqueFunction(function=view),
        ]
    )
