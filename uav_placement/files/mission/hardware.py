"""What a mission must hold before real vehicles can fly it."""

from collections.abc import Sequence

from uav_placement.files.mission import Mission
from uav_placement.fleet.fleet_settings import Vehicle
from uav_placement.mavlink.wire.transports import split_url
from uav_placement.model.errors import InputError
from uav_placement.model.schema import suggestion
from uav_placement.model.site.origin import Origin

_WIDEST_UNSTATED_GROUND_M = 1000.0


def hardware_origin(mission: Mission) -> Origin:
    """Raises `InputError` unless the mission says where the ground is."""
    if mission.origin is None or mission.origin.alt_amsl is None:
        raise InputError(f"{mission.path}: origin: real vehicles need 'lat', 'lon' and the ground's 'alt_amsl'")
    west, south, east, north = mission.airspace.area.bounds
    if (across_m := max(east - west, north - south)) > _WIDEST_UNSTATED_GROUND_M and not mission.states_terrain:
        raise InputError(
            f"{mission.path}: terrain: the area is {across_m:,.0f} m across, and real vehicles could fly into a hill. "
            "Give a map with `terrain: {file: dem.tif}`, or write `terrain: flat` if you know that there are no hills"
        )
    return mission.origin


def chosen_vehicles(mission: Mission, names: Sequence[str] = ()) -> list[Vehicle]:
    """The named vehicles, or all."""
    roster = {vehicle.name: vehicle for vehicle in mission.fleet.roster}
    for name in names:
        if name not in roster:
            raise InputError(f"{mission.path}: no vehicle is named {name!r}; {suggestion(name, roster)}")
    return [roster[name] for name in dict.fromkeys(names or roster)]


def hardware_vehicles(mission: Mission, names: Sequence[str] = ()) -> list[Vehicle]:
    """The named vehicles, or all, each with a sound URL."""
    vehicles = chosen_vehicles(mission, names)
    for vehicle in vehicles:
        try:
            if vehicle.url is None:
                raise InputError("a real vehicle needs one, such as udpin:0.0.0.0:14540")
            split_url(vehicle.url)
        except InputError as error:
            raise InputError(f"{mission.path}: fleet.vehicles[{vehicle.index}].url: {error}") from None
    return vehicles
