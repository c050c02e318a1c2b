"""Several computers on one machine: network namespaces with a network of their own, which nothing leads out of."""

import os
import shutil
import subprocess
import sys
from contextlib import ExitStack, contextmanager

import pytest

from uav_placement.nodes.ros import local_discovery

needs_namespaces = pytest.mark.skipif(not all(map(shutil.which, ("ip", "tc"))), reason="needs iproute2")


def ip(*arguments):
    subprocess.run(["ip", *arguments], check=True, capture_output=True)


class Computer:
    """Its programs have ROS's default settings, and shared memory that no other computer sees."""

    def __init__(self, site, number):
        self.name, self.address = f"uavp{os.getpid()}-{number}", f"192.0.2.{number + 1}"
        self._site, self._memory = site, site.directory / f"shm{number}"
        self._memory.mkdir()

    def run(self, *command, **environment):
        script = f'mount --bind "{self._memory}" /dev/shm && exec "$@"'
        cleared = [f"--unset={name}" for name in local_discovery() if name not in environment]
        inside = ("ip", "netns", "exec", self.name, "sh", "-c", script, "sh", "env", *cleared)
        return self._site.start(*inside, *command, **environment)

    def module(self, name, *arguments, **environment):
        return self.run(sys.executable, "-m", name, *arguments, **environment)

    def command(self, *arguments, **environment):
        return self.module("uav_placement", *arguments, **environment)

    def listening(self):
        """The UDP addresses that other computers could send to."""
        listed = subprocess.run(["ss", "-N", self.name, "-Hlun"], check=True, capture_output=True, text=True).stdout
        addresses = (line.split()[3] for line in listed.splitlines())
        return {address for address in addresses if not address.startswith("127.")}

    @contextmanager
    def muted(self, device):
        """Nothing leaves by it. What comes in is still heard."""
        queue = ("dev", device, "root", "pfifo", "limit", "0")
        subprocess.run(["tc", "-n", self.name, "qdisc", "add", *queue], check=True)
        yield
        subprocess.run(["tc", "-n", self.name, "qdisc", "delete", *queue], check=True)


@contextmanager
def computers(site, count):
    """Each has a device `net`. That of the first is a switch, with the device `portN` towards computer N."""
    first, *others = made = [Computer(site, number) for number in range(count)]
    with ExitStack() as stack:
        for computer in made:
            try:
                ip("netns", "add", computer.name)
            except subprocess.CalledProcessError as error:
                pytest.skip(f"cannot make a network namespace: {error.stderr.decode().strip()}")
            stack.callback(ip, "netns", "delete", computer.name)
            ip("-n", computer.name, "link", "set", "lo", "up")
        ip("-n", first.name, "link", "add", "net", "type", "bridge")
        for number, other in enumerate(others, 1):
            ip("-n", first.name, "link", "add", f"port{number}", "type", "veth", "peer", "net", "netns", other.name)
            ip("-n", first.name, "link", "set", f"port{number}", "master", "net", "up")
        for computer in made:
            ip("-n", computer.name, "address", "add", f"{computer.address}/24", "dev", "net")
            ip("-n", computer.name, "link", "set", "net", "up")
            ip("-n", computer.name, "route", "add", "224.0.0.0/4", "dev", "net")
        stack.callback(site.stop)
        stack.callback(lambda: print(*(each.output()[-2000:] for each in site.started), site.logs()[-3000:], sep="\n"))
        yield made
