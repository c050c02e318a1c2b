"""In flight, a plug-in's optimizer runs in a child process. The planner never imports it, and trusts only numbers."""

from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import Any, TypeVar

from uav_placement.model.plug_in_process import PlugInProcess
from uav_placement.optimizers.registry import BUILT_IN, module_name
from uav_placement.optimizers.settings import PlannerSettings

T = TypeVar("T")

SPARE_S = 30.0  # beyond twice its time limit, for loading and compiling
_WITHOUT_A_LIMIT_S = 300.0

_processes: dict[str, PlugInProcess] = {}


@dataclass(frozen=True)
class GuardedSettings(PlannerSettings):
    """A flight's settings. They stay so through every `replace`, on their way to `solve`."""

    has_others_options: bool = False  # after a switch; only the child can tell which of them the plug-in knows


def guarded(settings: PlannerSettings) -> GuardedSettings:
    return GuardedSettings(**vars(settings))


def unguarded(settings: PlannerSettings) -> PlannerSettings:
    return PlannerSettings(**{each.name: getattr(settings, each.name) for each in fields(PlannerSettings)})


def runs_apart(settings: PlannerSettings) -> bool:
    return isinstance(settings, GuardedSettings) and settings.optimizer not in BUILT_IN


def end_process(name: str) -> None:
    if process := _processes.pop(name, None):
        process.close()


def call_apart(function: Callable[..., T], settings: PlannerSettings, *arguments: Any) -> T:
    """`function(settings, *arguments)` in the optimizer's process, which starts anew after a hang or a crash."""
    name = settings.optimizer
    if name not in _processes or not _processes[name].is_alive:
        _processes[name] = PlugInProcess(f"the optimizer {name!r}", module_name(name))
    limit_s = SPARE_S + (2 * settings.time_limit_s if settings.time_limit_s else _WITHOUT_A_LIMIT_S)
    return _processes[name].call(function, settings, *arguments, limit_s=limit_s)
