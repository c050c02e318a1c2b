"""The real `ros2` command, in a colcon workspace that holds this package."""

import os
import shutil
import subprocess
from pathlib import Path

import pytest

TOOLS = os.environ.get("ROS2_BIN_DIR")
needs_ros2 = pytest.mark.skipif(not TOOLS, reason="ROS2_BIN_DIR does not name a directory with ros2 and colcon")
USER_LAUNCH_FILE = """
from launch import LaunchDescription
from launch.actions import GroupAction, IncludeLaunchDescription
from launch.launch_description_sources import PythonLaunchDescriptionSource
from launch.substitutions import PathJoinSubstitution
from launch_ros.actions import PushRosNamespace, SetParameter, SetRemap
from launch_ros.substitutions import FindPackageShare


def generate_launch_description():
    return LaunchDescription([{actions}])
"""


def build_workspace(root):
    unwanted = shutil.ignore_patterns(".*", "build", "install", "log", "flights", "*.egg-info")
    shutil.copytree(Path(__file__).parents[2], root / "src/uav_placement", ignore=unwanted)
    subprocess.run([f"{TOOLS}/colcon", "build"], cwd=root, check=True, env=_fresh_environment(os.environ))
    return root


def _fresh_environment(environment):
    """Without what this interpreter's ROS wheels have put there."""
    dropped = ("LD_LIBRARY_PATH", "_ROS_WHEELS_BOOTSTRAP_COMPLETE", "PYTHONPATH")
    return {key: value for key, value in environment.items() if key not in dropped}


def ros2(site, workspace, *arguments):
    script = f'cd "{site.directory}" && source "{workspace}/install/setup.bash" && exec "{TOOLS}/ros2" "$@"'
    own, site.environment = site.environment, _fresh_environment(site.environment)
    process = site.start("bash", "-c", script, "bash", *arguments)
    site.environment = own
    return process


def launch(site, workspace, backend, *arguments):
    return ros2(site, workspace, "launch", "uav_placement", f"{backend}.launch.py", f"out:={site.out}", *arguments)


def include(backend, **arguments):
    path = f'PathJoinSubstitution([FindPackageShare("uav_placement"), "launch", "{backend}.launch.py"])'
    return f"IncludeLaunchDescription(PythonLaunchDescriptionSource({path}), launch_arguments={arguments}.items())"


def user_launch_file(directory, *actions):
    path = directory / "user.launch.py"
    path.write_text(USER_LAUNCH_FILE.format(actions=", ".join(actions)))
    return path
