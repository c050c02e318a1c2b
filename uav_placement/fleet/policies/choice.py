"""Which policy a text names, as in `--policy NAME:key=value`. Only `Choice.make` runs any of the policy's code."""

import inspect
import sys
from dataclasses import dataclass, field
from importlib.machinery import PathFinder
from importlib.util import find_spec, module_from_spec, spec_from_file_location
from pathlib import Path
from typing import Any

from uav_placement.fleet.policy import Policy
from uav_placement.model.errors import InputError
from uav_placement.model.plug_ins import PlugIns, made_with, name_and_options

OWN_POLICIES = ("follow", "static", "chase")
EXTERNAL = "external"
APPROVED = "approved plan"  # what a record has in place of a policy's name
POLICIES = PlugIns("policy", "uav_placement.policies", (*OWN_POLICIES, EXTERNAL))
_FILE_MODULE = "policy_file"  # not the file's own name, which may be that of a library


@dataclass(frozen=True)
class Choice:
    name: str  # a built-in policy, an entry point, or a Python file
    options: dict[str, Any] = field(default_factory=dict)

    @property
    def is_file(self) -> bool:
        return self.name.endswith(".py")

    @property
    def module(self) -> str:
        return _FILE_MODULE if self.is_file else POLICIES.entry_point(self.name).module

    @property
    def source(self) -> Path | None:
        """The file that holds a policy from outside, if it can be found without importing anything."""
        if self.name in POLICIES.built_in:
            return None
        if self.is_file:
            return Path(self.name)
        package, *modules = self.module.split(".")
        spec = find_spec(package)
        for module in modules:
            spec = spec and PathFinder.find_spec(module, list(spec.submodule_search_locations or ()))
        return Path(spec.origin) if spec and spec.origin else None

    def make(self, seed: int) -> Policy:
        maker = self._from_file() if self.is_file else POLICIES.load(self.name)
        if not callable(maker):
            raise InputError(f"the policy {self.name!r} must be a subclass of Policy, or a function that returns one")
        seeded = {"seed": seed} if "seed" in inspect.signature(maker).parameters else {}
        policy = made_with(maker, seeded | self.options, f"the policy {self.name!r}")
        if not isinstance(policy, Policy):
            raise InputError(f"the policy {self.name!r} must be a Policy, but its type is {type(policy).__name__}")
        return policy

    def _from_file(self) -> Any:
        path = Path(self.name).resolve()
        spec = spec_from_file_location(_FILE_MODULE, path)
        assert spec and spec.loader
        sys.modules[_FILE_MODULE] = module = module_from_spec(spec)
        sys.path.append(str(path.parent))  # for the files beside it
        spec.loader.exec_module(module)
        classes = {each for each in vars(module).values() if isinstance(each, type) and issubclass(each, Policy)}
        own = [each for each in classes if each.__module__ == _FILE_MODULE]
        if not hasattr(module, "POLICY") and len(own) != 1:
            raise InputError(f"{self.name} defines {len(own)} subclasses of Policy; name yours with POLICY = MyPolicy")
        return module.POLICY if hasattr(module, "POLICY") else own[0]


def check_policy(text: str) -> Choice:
    """Raises `InputError` for an unknown policy, or for options that cannot be read."""
    name, options = name_and_options(text, "policy")
    choice = Choice(name, options)
    if name in POLICIES.built_in:
        if choice.options:
            raise InputError(f"the policy {name!r} takes no options")
    elif not choice.is_file:
        POLICIES.entry_point(name)
    elif not Path(name).is_file():
        raise InputError(f"{name}: there is no such file with a policy")
    return choice
