"""Optimizers by name: the package's own, and those that other packages add through an entry point."""

from importlib import import_module

from uav_placement.model.errors import InputError
from uav_placement.model.libraries import checked_libraries
from uav_placement.model.plug_ins import PlugIns
from uav_placement.optimizers.search import Optimizer

_PUBLISHED = ("cbo", "bo", "pso", "bat", "de", "dfo", "ga", "nsga2", "kmeans", "greedy", "branch_and_cut")
_MODULES = {"auto": "auto", **{name: f"published.{name}" for name in _PUBLISHED}, "random": "published.random_search"}
BUILT_IN = tuple(_MODULES)
OPTIMIZERS = PlugIns("optimizer", "uav_placement.optimizers", BUILT_IN)


def optimizer_names() -> tuple[str, ...]:
    return OPTIMIZERS.names()


def find_optimizer(name: str) -> Optimizer:
    if name in BUILT_IN:
        with checked_libraries():  # rosdep cannot install pymoo
            built_in: Optimizer = import_module(module_name(name)).OPTIMIZER
        return built_in
    added = OPTIMIZERS.load(name)
    if not isinstance(added, Optimizer):
        source = OPTIMIZERS.entry_point(name).value
        raise InputError(f"the optimizer {name!r} must be an Optimizer, but {source} is a {type(added).__name__}")
    return added


def module_name(name: str) -> str:
    """The module that holds a known optimizer."""
    return f"uav_placement.optimizers.{_MODULES[name]}" if name in BUILT_IN else OPTIMIZERS.entry_point(name).module
