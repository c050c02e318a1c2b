"""One file for each link. Its name is that of `radio.link`, and its `LINK` is the class."""

import pkgutil
from functools import cache
from importlib import import_module

from uav_placement.model.radio.link_model import LinkModel


@cache
def link_classes() -> dict[str, type[LinkModel]]:
    return {module.name: import_module(f"{__name__}.{module.name}").LINK for module in pkgutil.iter_modules(__path__)}
