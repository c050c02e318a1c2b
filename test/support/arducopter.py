"""Real ArduCopter SITL, with all of its traffic on loopback."""

import os
from contextlib import contextmanager
from pathlib import Path

import pytest

from support.relay import LOOPBACK, free_port
from support.sitl import link_loss_s, running

needs_arducopter = pytest.mark.skipif(not os.environ.get("ARDUCOPTER_DIR"), reason="ARDUCOPTER_DIR is not set")


@contextmanager
def arducopter(directory, lat, lon, alt_amsl, system_id, port, speed=1.0, pilot_port=None, **parameters):
    """It sends to UDP `port` from its first telemetry port. It needs `configure`, as a new vehicle does."""
    source = Path(os.environ["ARDUCOPTER_DIR"])
    parameters = {
        "FS_GCS_TIMEOUT": link_loss_s(speed),
        "BATT_CAPACITY": 30000,
        "LOG_BACKEND_TYPE": 0,
        "SIM_RATE_HZ": 800,
        "TERRAIN_ENABLE": 0,
        # A CAN driver would make it multicast its state.
        "CAN_P1_DRIVER": 0,
        "CAN_P2_DRIVER": 0,
    } | parameters
    directory.mkdir(parents=True, exist_ok=True)
    own = directory / "own.parm"
    own.write_text("".join(f"{name} {value}\n" for name, value in parameters.items()))
    # Left alone, these ports listen on every interface. Port 0 would also accept unsigned commands.
    serial = dict.fromkeys((0, 1, 2, 5, 6, 7, 8), "none:") | {1: f"udpclient:{LOOPBACK}:{port}"}
    if pilot_port:
        serial[2] = f"udpclient:{LOOPBACK}:{pilot_port}"
    command = [
        str(source / "build/sitl/bin/arducopter"),
        *("--model", "quad", "--wipe", "--speedup", f"{speed:g}", "--sysid", str(system_id)),
        *("--home", f"{lat:.7f},{lon:.7f},{alt_amsl:.2f},0", "--rc-in-port", str(free_port())),
        *("--defaults", f"{source}/Tools/autotest/default_params/copter.parm,{own}"),
        *(f"--serial{number}={device}" for number, device in serial.items()),
    ]
    with running(command, directory) as process:
        yield process
