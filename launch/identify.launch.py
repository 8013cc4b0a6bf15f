"""Run the identifier on a robot."""

from launch.actions import DeclareLaunchArgument
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

from launch import LaunchDescription


def generate_launch_description() -> LaunchDescription:
    use_sim_time = ParameterValue(LaunchConfiguration("use_sim_time"), value_type=bool)
    return LaunchDescription(
        [
            DeclareLaunchArgument("params_file", description="The identifier's parameter file"),
            DeclareLaunchArgument("namespace", default_value="", description="Its namespace"),
            DeclareLaunchArgument(
                "use_sim_time", default_value="false", description="Take the time from /clock"
            ),
            Node(
                package="rls_ident",
                executable="rls_ident_node",
                namespace=LaunchConfiguration("namespace"),
                parameters=[{"use_sim_time": use_sim_time}],
                # In `parameters`, a file that is missing would be passed over with a warning.
                ros_arguments=["--params-file", LaunchConfiguration("params_file")],
                output="screen",
            ),
        ]
    )
