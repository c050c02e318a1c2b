"""Fly drones as temporary base stations. docs/reference/api.md describes these names, which later releases keep."""

from importlib import import_module
from typing import Any

# Imported on first use, so that `uav-placement --help` does not wait for NumPy.
_MODULES = {
    "load_mission": "files.mission",
    "read_plan": "notebook.plans",
    "write_plan": "files.records.plans",
    "InputError": "model.errors",
    "RunError": "model.errors",
    "PolicyError": "fleet.policies.policy_log",
    "evaluate": "model.evaluator",
    "Link": "model.radio.plug_in_link",
    "Users": "model.users",
    "PlannerSettings": "optimizers.settings",
    "solve": "notebook.plans",
    "simulate": "notebook.flights",
    "read_flight": "notebook.flights",
    "compare": "notebook.comparisons",
    "read_comparison": "notebook.comparisons",
    "Optimizer": "optimizers.search",
    "Solution": "optimizers.search",
    "SwarmOptions": "optimizers.swarm",
    "swarm_optimizer": "optimizers.swarm",
    "tunable": "optimizers.settings",
    "BatchScorer": "model.batch",
    "mission_crowd": "sim.mobility",
    "Policy": "fleet.policy",
    "Situation": "fleet.policy",
}
__all__ = list(_MODULES)


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from uav_placement.model.libraries import checked_libraries

    with checked_libraries():
        return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)
