"""What each of PX4's events means, from a file in the format of MAVLink's libevents, and the health report in them."""

import re
import struct
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from uav_placement.mavlink.wire.protocol import EventMessage, printable_line

_STRUCT_CODES = {
    **{"uint8_t": "B", "uint16_t": "H", "uint32_t": "I", "uint64_t": "Q"},
    **{"int8_t": "b", "int16_t": "h", "int32_t": "i", "int64_t": "q", "float": "f"},
}
_UNITS = {"m": " m", "m_v": " m", "m^2": " m²", "m/s": " m/s", "C": " °C"}
_MOST_CHARACTERS = 500
_MARKUP = re.compile(
    r"\\(?P<escaped>.)"
    r"|<(?P<tag>[a-z]+)(?: [a-z]+=\"(?P<attribute>[^\"]*)\")?>(?P<content>.*?)</(?P=tag)>"
    r"|\{(?P<number>\d{1,2})(?::(?:\.(?P<decimals>\d))?)?(?P<unit>[^{}]*)\}",
    re.DOTALL,
)

REPORT_GROUPS = ("arming_check", "health")
_MOST_PROBLEMS = 100


@dataclass(frozen=True)
class _Argument:
    struct_code: str
    names: Mapping[int, str] | None = None  # of an enum's values
    is_bit_field: bool = False

    def text(self, value: Any, decimals: str | None) -> str:
        if self.names is None:
            if decimals:
                return f"{value:.{decimals}f}"
            return f"{value:g}" if isinstance(value, float) else str(value)
        parts = [value]
        if self.is_bit_field:
            parts = [1 << bit for bit in range(64) if value >> bit & 1]
        return ", ".join(self.names.get(part, f"number {part}") for part in parts)


@dataclass(frozen=True)
class EventDefinition:
    group: str
    kind: str
    template: str
    arguments: tuple[_Argument, ...]

    def values(self, packed: bytes) -> tuple[Any, ...]:
        layout = struct.Struct("<" + "".join(argument.struct_code for argument in self.arguments))
        return layout.unpack_from(packed.ljust(layout.size, b"\0"))

    def text(self, packed: bytes) -> str:
        values = self.values(packed)

        def expand(markup: re.Match[str]) -> str:
            if markup["escaped"]:
                return markup["escaped"]
            if markup["tag"]:
                return _MARKUP.sub(expand, markup["content"]) if _is_shown(markup["tag"], markup["attribute"]) else ""
            index = int(markup["number"]) - 1
            if not 0 <= index < len(values):
                return "?"
            return self.arguments[index].text(values[index], markup["decimals"]) + _UNITS.get(markup["unit"], "")

        return printable_line(_MARKUP.sub(expand, self.template)[:_MOST_CHARACTERS])


class EventDefinitions:
    """Raises ValueError for a document that does not have the format."""

    def __init__(self, document: Any) -> None:
        self.events: dict[int, EventDefinition] = {}
        self._mode_group_bits: dict[int, int] = {}
        try:
            components = document["components"]
            enums = {
                f"{component['namespace']}::{name}": _enum_argument(enum)
                for component in components.values()
                for name, enum in component.get("enums", {}).items()
            }
            for component_id, component in components.items():
                self._add_events(int(component_id), component, enums)
                self._add_mode_groups(component)
        except (AttributeError, LookupError, TypeError, ValueError):
            raise ValueError("the file does not define events in a known format") from None

    def mode_groups(self, custom_modes: Iterable[int]) -> int:
        """The bits by which a health report names these modes."""
        return sum({self._mode_group_bits.get(custom_mode, 0) for custom_mode in custom_modes})

    def _add_events(self, component_id: int, component: Any, enums: Mapping[str, _Argument]) -> None:
        types = {name: _Argument(code) for name, code in _STRUCT_CODES.items()} | dict(enums)
        types |= {name.removeprefix(f"{component['namespace']}::"): enum for name, enum in enums.items()}
        for group_name, group in component.get("event_groups", {}).items():
            for sub_id, event in group["events"].items():
                type_names = [argument["type"] for argument in event.get("arguments", ())]
                # One event with a type from the future must not cost us the others.
                if all(name in types for name in type_names):
                    self.events[component_id << 24 | int(sub_id)] = EventDefinition(
                        group=group_name,
                        kind=str(event.get("type", "")),
                        template=str(event["message"])[:_MOST_CHARACTERS],
                        arguments=tuple(types[name] for name in type_names),
                    )

    def _add_mode_groups(self, component: Any) -> None:
        for group, custom_modes in component.get("navigation_mode_groups", {}).get("groups", {}).items():
            if int(group) < 64:
                self._mode_group_bits |= dict.fromkeys(custom_modes, 1 << int(group))


def _enum_argument(enum: Any) -> _Argument:
    if enum["type"] == "float":
        raise ValueError
    names = {int(value): str(entry.get("description") or entry["name"]) for value, entry in enum["entries"].items()}
    return _Argument(_STRUCT_CODES[enum["type"]], names, bool(enum.get("is_bitfield")))


def _is_shown(tag: str, attribute: str | None) -> bool:
    if tag != "profile":
        return tag in ("a", "param")
    # An operator has the profile `normal`, and a developer `dev`.
    profile = attribute or ""
    return profile != "!normal" if profile.startswith("!") else profile == "normal"


class Problem(NamedTuple):
    severity: int
    text: str
    mode_groups: int  # a bit for each group of modes that it concerns


class _Chunk(NamedTuple):
    armable_groups: int
    problems: list[Problem]


class HealthReport:
    """PX4's checks. A report is an arming summary, an event for each problem, and a health summary."""

    def __init__(self) -> None:
        self.is_current = False
        self._chunks: dict[int, _Chunk] = {}
        self._arriving: _Chunk | None = None

    def problems(self, mode_groups: int) -> list[Problem]:
        """Those that concern these modes, the worst first."""
        found = [each for chunk in self._chunks.values() for each in chunk.problems if each.mode_groups & mode_groups]
        return sorted(found, key=lambda problem: problem.severity)

    def obstacles(self, mode_groups: int) -> list[str]:
        """The problems that stop these modes."""
        armable = -1
        for chunk in self._chunks.values():
            armable &= chunk.armable_groups
        suspects = self.problems(mode_groups & ~armable)
        # Mere advice is reported for all modes, and shows itself by leaving some of them armable.
        culprits = [problem for problem in suspects if not problem.mode_groups & armable]
        return list(dict.fromkeys(problem.text for problem in culprits or suspects))

    def take(self, event: EventMessage, definition: EventDefinition) -> None:
        values = definition.values(event.arguments)
        match definition.kind, definition.group, values:
            case "summary", "arming_check", (_, _, _, int(armable_groups), *_):
                self._arriving = _Chunk(armable_groups, [])
            case "summary", "health", (int(chunk_number), *_) if self._arriving:
                self._chunks[chunk_number % 256] = self._arriving
                self._arriving = None
                self.is_current = True
            case "", _, (int(mode_groups), *_) if self._arriving and len(self._arriving.problems) < _MOST_PROBLEMS:
                self._arriving.problems.append(Problem(event.severity, definition.text(event.arguments), mode_groups))

    def invalidate(self) -> None:
        """Events were missed, so a problem may have come or gone."""
        self.is_current = False
        self._arriving = None
        self._chunks.clear()
