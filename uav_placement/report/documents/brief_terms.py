"""What the person in command accepts: what each failure does, and what the forecast rests on."""

import math
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from uav_placement.files.mission import Mission
from uav_placement.files.mission.strict_yaml import MissionYaml
from uav_placement.files.mission.zone_list import utc
from uav_placement.fleet.lost_link import LINK_LOSS_S, LONGEST_LINK_LOSS_S
from uav_placement.fleet.tethers import column_radius_m, slack_m
from uav_placement.model.radio import Radio
from uav_placement.report.documents.briefing import Briefing

_REACH_KEYS = {"preset", "max_path_loss_db", "radius_m", "beamwidth_deg"}
Term = tuple[object, str, str]  # whether the mission states it, its subject, and its words


def failures(briefing: Briefing) -> Iterator[tuple[str, str]]:
    """As docs/reference/failsafes.md has them, with this mission's numbers."""
    mission, fleet = briefing.mission, briefing.mission.fleet
    flying = {station.name for station in briefing.stations}
    tethered = [each.name for each in fleet.tethered if each.name in flying]
    way = "flies the way home" if briefing.ways_home else "comes straight down"
    longest_s = max(briefing.landed_by_s.values(), default=math.inf)
    together = f" If all fail together, the ways home take up to {minutes_up(longest_s)}." * math.isfinite(longest_s)
    yield (
        "A link or the ground computer fails.",
        f"After {LINK_LOSS_S} s ({LONGEST_LINK_LOSS_S:g} s at most) the autopilot takes over, and {way}.{together} "
        f"A lost link raises an alarm after {mission.mavlink.link_timeout_s:g} s.",
    )
    if briefing.ways_home:
        yield (
            "Links fail one after another, or while vehicles move.",
            f"The separation of {fleet.min_separation_m:g} m is then not assured.",
        )
        relief = (
            "A spare takes its station if one is ready" if fleet.spares else "Its station is empty until it is back"
        )
        yield "A battery runs low.", f"The vehicle leaves in time to land with {100 * fleet.reserve:g} %. {relief}."
    yield (
        "The planner fails.",
        f"Vehicles hover after {fleet.hold_after_s:g} s, and come home after {fleet.return_after_s:g} s.",
    )
    yield "GPS is lost.", "The vehicle lands where it is, and drifts with the wind."
    yield (
        "A vehicle strays or falls.",
        f"An alarm gives its position once it is {max(fleet.position_margin_m, 5):g} m off its route. "
        "If it stays off course, it is brought down. Nothing protects the people under a fall.",
    )
    yield "A pilot or failsafe takes over.", "Separation and battery reserve are then not assured."
    low_m = mission.airspace.stated_heights.floor_m + fleet.height_margin_m
    yield (
        "A crewed aircraft comes.",
        f"The fleet gives way only if a receiver hears it. Otherwise order “descend”: all sink to about {low_m:g} m.",
    )
    most_m_s = min(each.max_airspeed_m_s for each in fleet.roster)
    earlier = "Vehicles leave earlier, and far stations are given up. " * bool(briefing.ways_home)
    yield "The wind rises.", f"{earlier}Order “return” well before {most_m_s:g} m/s."
    if tethered:
        yield (
            f"On a tether ({', '.join(tethered)}).",
            "It comes straight down if its link, the planner or its ground power fails, if it is within "
            f"{slack_m(fleet) / 2:g} m of its cable's end, or if it strays {column_radius_m(fleet):g} m. "
            "A power failure is seen only in the battery reading. It cannot move aside for an aircraft.",
        )


def assumptions(briefing: Briefing) -> list[Term]:
    mission = briefing.mission
    keys = MissionYaml(mission.path).keys
    return [*_site(mission, keys), *_radios(briefing, keys), *_aircraft(briefing, keys.get("fleet") or {})]


def minutes_up(seconds: float) -> str:
    return f"{math.ceil(seconds / 60)} min" if math.isfinite(seconds) else ""


def _site(mission: Mission, keys: Mapping[str, Any]) -> Iterator[Term]:
    ground, heights, fleet = mission.airspace.ground, mission.airspace.stated_heights, mission.fleet
    yield mission.states_terrain, "Ground", "from a terrain map" if ground.map_cell_m else "flat"
    yield ground.buildings, "Buildings", "from a map" if ground.buildings else "none"
    yield fleet.wind, "Wind", str(fleet.wind or "none")
    if not keys.get("area"):
        yield False, "Area", "as drawn; no permitted area was given"
    if not (mission.zones or keys.get("no_fly")):
        yield False, "Airspace", "all open; no zones were given"
    if any(zone.volume in mission.airspace.timed for zone in mission.zones):
        yield mission.stated_start_s, "Start", f"{utc(mission.start_s)}, for the zones' hours"
    altitude = keys.get("altitude") or {}
    yield "min" in altitude, "Floor", f"{heights.floor_m:g} m"
    yield "max" in altitude, "Ceiling", f"{heights.ceiling_m:g} m"
    has_receiver = any(source.url for source in mission.traffic)
    yield has_receiver, "Traffic receiver", "on the ground" if has_receiver else "none, unless a vehicle carries one"
    rule = fleet.stand_off and f"{fleet.stand_off.distance_m:g} m from {fleet.stand_off.people:g} or more people"
    yield (
        "stand_off" in keys,
        "Stand-off",
        f"{rule}; smaller groups are overflown" if rule else "none, even from crowds",
    )


def _radios(briefing: Briefing, keys: Mapping[str, Any]) -> Iterator[Term]:
    mission, written = briefing.mission, keys.get("radio") or {}
    own = {
        vehicle.name: given.radio or {}
        for vehicle, given in zip(mission.fleet.roster, mission.fleet.vehicles, strict=False)
    }
    terms: dict[Term, list[str]] = {}
    for station in briefing.stations:
        stated, radio = written | own.get(station.name, {}), mission.radio_of(station.name)
        for term in _radio(radio, stated):
            terms.setdefault(term, []).append(station.name)
    yield from _for_whom(terms)
    if mission.backhaul is None:
        yield False, "Backhaul", "never a limit"


def _radio(radio: Radio, stated: Mapping[str, Any]) -> Iterator[Term]:
    name, budget = radio.preset or radio.link, radio.model.budget
    reach = f", link budget {budget.db:.0f} dB" if budget else f", reach {radio.radius_m:g} m" if radio.radius_m else ""
    yield bool(_REACH_KEYS & stated.keys()) or radio.has_downlink, "Radio", f"{name.replace('_', ' ')}{reach}"
    is_measured = "calibration" in stated
    if radio.model.has_environment and not is_measured:
        named = radio.environment or "urban"
        words = named.replace("_", " ") if isinstance(named, str) else "as given"
        yield "environment" in stated, "Surroundings", words
    source = "calibrated" if is_measured else "not measured"
    yield is_measured or "scatter_db" in stated, "Scatter", f"{radio.deviation_db:g} dB, {source}"
    yield (
        bool(radio.capacity_mbps),
        "Capacity",
        f"{radio.capacity_mbps:g} Mbit/s" if radio.capacity_mbps else "no limit",
    )


def _aircraft(briefing: Briefing, keys: Mapping[str, Any]) -> Iterator[Term]:
    fleet = briefing.mission.fleet
    terms: dict[Term, list[str]] = {}
    for each in fleet.roster:
        given = fleet.vehicles[each.index] if fleet.vehicles else fleet
        own: list[Term] = [
            (bool(given.max_airspeed_m_s or fleet.max_airspeed_m_s), "Top airspeed", f"{each.max_airspeed_m_s:g} m/s")
        ]
        if not each.tether_m:
            is_measured = bool(given.endurance_min or fleet.endurance_min)
            hover = f"{60 * each.battery_wh / each.power.power_w():.0f} min of hover"
            own.append(
                (is_measured, "Endurance", hover + f", by a model with {each.battery_wh:g} Wh" * (not is_measured))
            )
            has_speed = "speed_m_s" in keys or bool(fleet.vehicles and given.speed_m_s)
            own.append((has_speed, "Speed", f"{each.speed_m_s:g} m/s"))
        if fleet.vehicles and fleet.vehicles[each.index].pad:
            own.append((True, "Pads", "as given"))
        else:
            own.append((False, "Pads", "a grid round the base" if "base" in keys else "chosen without a survey"))
        for term in own:
            terms.setdefault(term, []).append(each.name)
    yield from _for_whom(terms)
    yield "min_separation_m" in keys, "Separation", f"{fleet.min_separation_m:g} m"
    if briefing.ways_home:
        yield "reserve" in keys, "Reserve", f"{100 * fleet.reserve:g} %"
        yield "swap_time_s" in keys, "Battery swap", f"{fleet.swap_time_s:g} s"


def _for_whom(terms: Mapping[Term, Iterable[str]]) -> Iterator[Term]:
    """By subject. A term names its vehicles only if the subject differs between them."""
    subjects = [subject for _, subject, _ in terms]
    for term in sorted(terms, key=lambda each: subjects.index(each[1])):
        (is_stated, subject, words), names = term, list(terms[term])
        is_common = subjects.count(subject) == 1
        yield is_stated, subject, words if is_common else f"{words} ({', '.join(names)})"
