"""Play a bag into the identifier, on the bag's clock. The bag's commands are published too."""

from launch.actions import DeclareLaunchArgument, ExecuteProcess, IncludeLaunchDescription
from launch.launch_description_sources import PythonLaunchDescriptionSource
from launch.substitutions import LaunchConfiguration, PathJoinSubstitution, ThisLaunchFileDir

from launch import LaunchDescription

# The clock places messages that have no stamp, and the player's usual 40 Hz is too coarse for that.
CLOCK_RATE = "500"


def generate_launch_description() -> LaunchDescription:
    identify = PathJoinSubstitution([ThisLaunchFileDir(), "identify.launch.py"])
    play = ["ros2", "bag", "play", LaunchConfiguration("bag"), "--clock", CLOCK_RATE]
    options = ["--rate", LaunchConfiguration("rate"), "--delay", LaunchConfiguration("delay")]
    return LaunchDescription(
        [
            DeclareLaunchArgument("bag", description="The recording"),
            DeclareLaunchArgument("params_file", description="The identifier's parameter file"),
            DeclareLaunchArgument("rate", default_value="1.0", description="Playback speed"),
            DeclareLaunchArgument(
                "delay", default_value="5.0", description="Seconds for the identifier to start"
            ),
            IncludeLaunchDescription(
                PythonLaunchDescriptionSource(identify),
                launch_arguments=[
                    ("params_file", LaunchConfiguration("params_file")),
                    ("use_sim_time", "true"),
                ],
            ),
            ExecuteProcess(cmd=[*play, *options], output="screen"),
        ]
    )
