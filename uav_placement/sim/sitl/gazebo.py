"""Gazebo Harmonic with the environment of PX4's own scripts, and PX4 instances that attach to it."""

import os
import shutil
import subprocess
from pathlib import Path

from uav_placement.files.mission import Mission
from uav_placement.model.errors import RunError
from uav_placement.sim.processes import Environment, Process, applied
from uav_placement.sim.sitl import px4
from uav_placement.sim.sitl.gazebo_world import model_name, write_world

LOOPBACK_ONLY = {"GZ_IP": "127.0.0.1"}
_X500_AIRFRAME = "4001"
_LONGEST_QUERY_S = 20.0


def world_name(namespace: str) -> str:
    return "_".join(["uav_placement", *filter(None, namespace.split("/"))])


def find_gazebo() -> str:
    if program := shutil.which("gz"):
        return program
    raise RunError("Gazebo's `gz` is not on PATH. Install Gazebo Harmonic, or use the px4-sih backend")


def px4_environment() -> Environment:
    """What PX4's `gz_env.sh` sets. PX4 reads that script only when it starts Gazebo itself."""
    script = px4.find_px4() / "rootfs/gz_env.sh"
    if not script.is_file():
        raise RunError(f"{script} is missing, so PX4 was built without Gazebo. Install Gazebo, then build PX4 afresh")
    shell = subprocess.run(["/bin/sh", "-c", '. "$0" && /usr/bin/env -0', script], capture_output=True, check=False)
    if shell.returncode:
        raise RunError(f"{script}: {shell.stderr.decode(errors='replace').strip()}")
    pairs = (os.fsdecode(entry).partition("=") for entry in shell.stdout.split(b"\0"))
    environment = {name: value for name, _, value in pairs if name.startswith(("GZ_", "PX4_GZ_"))}
    models = Path(environment.get("PX4_GZ_MODELS", ""))
    if not (models / "x500").is_dir():
        raise RunError(f"PX4's Gazebo models are not in {models}; fetch its Tools/simulation/gz submodule")
    return environment | LOOPBACK_ONLY


def gazebo_processes(mission: Mission, world: str, speed: float, directory: Path) -> list[Process]:
    """The server, and the window if there is a display. Started as one, they would leave each other behind."""
    program, environment = find_gazebo(), px4_environment()
    path = write_world(mission, world, speed, directory)
    processes = [Process("gazebo", (program, "sim", "--verbose=1", "-r", "-s", str(path)), environment)]
    if os.environ.get("DISPLAY") and not os.environ.get("HEADLESS"):
        processes.append(Process("gazebo_window", (program, "sim", "-g"), environment, optional=True))
    return processes


def x500_processes(mission: Mission, world: str, speed: float, directory: Path) -> list[Process]:
    shared = {
        **px4_environment(),
        "PX4_SYS_AUTOSTART": _X500_AIRFRAME,
        "PX4_SIMULATOR": "gz",
        "PX4_SIM_MODEL": "gz_x500",
        "PX4_GZ_STANDALONE": "1",
        "PX4_GZ_WORLD": world,
        # These would move the world's origin.
        **dict.fromkeys(("PX4_HOME_LAT", "PX4_HOME_LON", "PX4_HOME_ALT")),
    }
    return [
        px4.instance(mission, vehicle, speed, directory, shared | {"PX4_GZ_MODEL_NAME": model_name(vehicle)})
        for vehicle in mission.fleet.roster
    ]


def is_running(world: str) -> bool:
    command = [find_gazebo(), "service", "--info", "--service", f"/world/{world}/scene/info"]
    try:
        answer = subprocess.run(
            command, env=applied(LOOPBACK_ONLY), capture_output=True, timeout=_LONGEST_QUERY_S, check=False
        )
    except subprocess.TimeoutExpired:
        return False
    return b"Service providers" in answer.stdout


def service_call(world: str, service: str, request_type: str, request: str) -> list[str]:
    """The command that calls one of the world's services."""
    return [
        *(find_gazebo(), "service", "--service", f"/world/{world}/{service}", "--timeout", "5000"),
        *("--reqtype", f"gz.msgs.{request_type}", "--reptype", "gz.msgs.Boolean", "--req", request),
    ]
