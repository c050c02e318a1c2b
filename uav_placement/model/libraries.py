"""Says in one line which libraries are too old or missing, and how to get them.

pip enforces the floors in setup.py, but rosdep installs whatever the distribution has.
"""

import re
import shlex
import sys
import sysconfig
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from importlib import metadata
from pathlib import Path

from uav_placement.model.errors import RunError

_REQUIREMENT = re.compile(r"(?P<name>[\w.-]+) ?\(?>=(?P<floor>[\d.]+)")
_LIBRARY_OF_MODULE = {
    "bs4": "beautifulsoup4",
    "dateutil": "python-dateutil",
    "python_calamine": "python-calamine",
    "serial": "pyserial",
    "yaml": "PyYAML",
}


@dataclass(frozen=True)
class _Library:
    name: str
    floor: str
    installed: str | None
    is_extra: bool

    @property
    def is_too_old(self) -> bool:
        return self.installed is not None and _release(self.installed) < _release(self.floor)

    @property
    def fault(self) -> str:
        return f"{self.name} {self.installed} is too old" if self.installed else f"{self.name} is not installed"


@contextmanager
def checked_libraries() -> Iterator[None]:
    """Raise `RunError` at once for libraries that are too old, and for a missing one when the block imports it."""
    too_old = [library for library in _libraries() if library.is_too_old and not library.is_extra]
    if too_old:
        raise _refusal(too_old)
    try:
        yield
    except ModuleNotFoundError as error:
        module = (error.name or "").partition(".")[0]
        require_library(_LIBRARY_OF_MODULE.get(module, module))
        raise


def require_library(name: str) -> None:
    """Raise `RunError` if setup.py gives this library a floor, and it is older or missing."""
    for library in _libraries():
        if library.name.lower() == name.lower() and (library.installed is None or library.is_too_old):
            raise _refusal([library]) from None


@cache
def _libraries() -> list[_Library]:
    try:
        requirements = metadata.requires("uav_placement") or []
    except metadata.PackageNotFoundError:  # a checkout that was never installed
        return []
    return [
        _Library(match["name"], match["floor"], _installed(match["name"]), is_extra="extra ==" in requirement)
        for requirement in requirements
        if (match := _REQUIREMENT.match(requirement))
    ]


def _installed(name: str) -> str | None:
    try:
        return metadata.version(name)
    except metadata.PackageNotFoundError:
        return None


def _release(version: str) -> list[int]:
    """Padded, so that 2 and 2.0.0 are equal."""
    numbers = [int(number) for number in re.findall(r"\d+", version)]
    return [*numbers, 0, 0, 0][:4]


def _refusal(libraries: Sequence[_Library]) -> RunError:
    faults = ", ".join(library.fault for library in libraries)
    has_no_wheel = sys.version_info >= (3, 14) and [library.name for library in libraries] == ["fiona"]
    return RunError(f"{faults}; run: {_apt_command('python3-fiona') if has_no_wheel else _pip_command(libraries)}")


def _apt_command(package: str) -> str:
    """A virtual environment must also be told to see it. Making it again keeps what it holds."""
    command = f"sudo apt install {package}"
    if sys.prefix != sys.base_prefix:
        python = str(Path(sys.base_prefix, "bin", "python3"))
        command += " && " + shlex.join([python, "-m", "venv", "--system-site-packages", sys.prefix])
    return command


def _pip_command(libraries: Sequence[_Library]) -> str:
    command = [sys.executable, "-m", "pip", "install"]
    if _is_externally_managed():
        command += ["--user", "--break-system-packages"]
    command += [f"{library.name}>={library.floor}" for library in libraries]
    if (_installed("numpy") or "").startswith("1."):
        command.append("numpy<2")  # what was compiled against NumPy 1, as Jazzy is, does not load under NumPy 2
    return shlex.join(command)


def _is_externally_managed() -> bool:
    """PEP 668's test."""
    in_virtual_environment = sys.prefix != sys.base_prefix
    return not in_virtual_environment and Path(sysconfig.get_path("stdlib"), "EXTERNALLY-MANAGED").exists()
