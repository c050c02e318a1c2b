"""Loading a mission for a command that acts on its users."""

from contextlib import nullcontext
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from uav_placement.files.mission import Mission


def load_and_tell(
    path: Path, users_file: Path | None = None, in_flight: bool = False, needs_plug_ins: bool = True
) -> "Mission":
    """Says who was read before any work is done for them."""
    from uav_placement.files.mission import load_mission
    from uav_placement.model.plug_ins import without_plug_ins

    with nullcontext() if needs_plug_ins else without_plug_ins():
        mission = load_mission(path, users_file, in_flight=in_flight)
    print(mission.users_summary, flush=True)
    if mission.basemap:
        from uav_placement.report.basemap_tiles import note_unusable_basemap

        note_unusable_basemap(mission)
    return mission
