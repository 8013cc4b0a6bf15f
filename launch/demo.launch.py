"""Run the simulated motor and the identifier."""

from launch.actions import DeclareLaunchArgument
from launch.substitutions import LaunchConfiguration, PathJoinSubstitution
from launch_ros.actions import Node
from launch_ros.substitutions import FindPackageShare

from launch import LaunchDescription


def generate_launch_description() -> LaunchDescription:
    parameters = PathJoinSubstitution([FindPackageShare("rls_ident"), "config", "demo.yaml"])
    nodes = [
        Node(
            package="rls_ident",
            executable=executable,
            namespace=LaunchConfiguration("namespace"),
            parameters=[parameters],
            output="screen",
        )
        for executable in ("rls_ident_node", "rls_ident_plant")
    ]
    namespace = DeclareLaunchArgument(
        "namespace",
        default_value="",
        description="Set it to keep the motor's command and joint_states apart from a robot's",
    )
    return LaunchDescription([namespace, *nodes])
