"""Plug-ins as another package would install them."""

from contextlib import contextmanager

import pytest

from uav_placement.model import plug_ins
from uav_placement.model.radio import plug_in_link
from uav_placement.optimizers import guarded


@contextmanager
def on_the_path(folder):
    """Afterwards this process is like a computer that never had these plug-ins."""
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(folder)
        try:
            yield
        finally:
            forget()


def forget():
    plug_ins._entry_point.cache_clear()
    plug_in_link._sampled.clear()
    for name in list(guarded._processes):
        guarded.end_process(name)


def write_package(folder, module, source, **groups):
    """Each of `groups`, such as `links`, lists names in the source. Their entry points are those in lower case."""
    (folder / f"{module}.py").write_text(source)
    (info := folder / f"{module}-1.0.dist-info").mkdir(exist_ok=True)
    (info / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {module}\nVersion: 1.0\n")
    sections = (
        f"[uav_placement.{group}]\n" + "".join(f"{name.lower()} = {module}:{name}\n" for name in names)
        for group, names in groups.items()
    )
    (info / "entry_points.txt").write_text("".join(sections))
    return folder
