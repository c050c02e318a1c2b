"""What a file says of each shape: a flag, or one of a few exact names. No other name decides anything."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import takewhile

from uav_placement.files.geodata.shapes.geometry import Feature
from uav_placement.model.errors import InputError

_FLAGS = {"inclusion": False, "exclusion": True, "no_fly": True}  # whether true means keep out
_YES, _NO = ("true", "yes", "y", "1", "1.0"), ("false", "no", "n", "0", "0.0")
_NAME_KEYS = ("name", "type", "kind", "role", "zone", "class", "category", "title", "restriction", "layer")
_NO_FLY = r"(no ?fly|nfz|exclusions?|keep ?out|restricted|prohibited)"
_NO_FLY_NAME = re.compile(rf"{_NO_FLY}( zones?| areas?)?( \d+)?")
_NO_FLY_MENTION = re.compile(
    rf"\b({_NO_FLY}|exclu|no ?(flight|go|drone)|do(n t| not) fly|off limits|forbidden|flugverbot|interdit|proh?ibid)"
)


@dataclass(frozen=True)
class Marks:
    """For one file. The folders around all of its shapes tell none apart: they are its title, and mark nothing."""

    title: tuple[str, ...]

    @classmethod
    def of(cls, shapes: Sequence[Feature]) -> "Marks":
        levels = zip(*(shape.folders for shape in shapes), strict=False)
        return cls(tuple(names[0] for names in takewhile(lambda names: len(set(names)) == 1, levels)))

    def is_zone(self, feature: Feature) -> bool:
        """An inclusion flag overrules the shape's own name, but neither its folder nor another flag."""
        flags = _flags(feature)
        names = self._folders(feature) if flags else self.names(feature)
        return any(flags) or any(map(is_no_fly_name, names))

    def may_be_zone(self, feature: Feature) -> bool:
        """A reason to ask, and never more."""
        mentions = (_NO_FLY_MENTION.search(plain(name)) for name in self.names(feature))
        return any(mentions) or any(is_no_fly_name(str(value)) for value in feature.properties.values())

    def names(self, feature: Feature) -> list[str]:
        """With its folders. A column such as `NFZ` is a name where it is ticked."""
        properties = properties_of(feature)
        own = [str(properties[key]) for key in _NAME_KEYS if key in properties]
        ticked = [key for key, value in properties.items() if _is_true(value) and is_no_fly_name(key)]
        return [*own, *ticked, *self._folders(feature)]

    def _folders(self, feature: Feature) -> Sequence[str]:
        return feature.folders[len(self.title) :]


def has_inclusion_flag(feature: Feature) -> bool:
    return not all(_flags(feature))


def is_no_fly_name(name: str) -> bool:
    return bool(_NO_FLY_NAME.fullmatch(plain(name)))


def check_flags(feature: Feature, place: str) -> None:
    for key, value in properties_of(feature).items():
        if key in _FLAGS and str(value).lower() not in _YES + _NO:
            raise InputError(f"{place}: '{key}' must be true or false, got {value!r}")


def properties_of(feature: Feature) -> dict[str, object]:
    """Those that are filled in, under names such as `no_fly` however the file spells them."""
    filled = ((key, value) for key, value in feature.properties.items() if value not in (None, ""))
    return {plain(str(key)).replace(" ", "_"): value for key, value in filled}


@lru_cache(maxsize=4096)
def plain(text: str) -> str:
    """In lower case, with one space between words: `NoFly`, `NO_FLY` and `no-fly` are all `no fly`."""
    return " ".join(re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", text).casefold()))


def _flags(feature: Feature) -> list[bool]:
    """For each flag that it has, whether that says keep out."""
    properties = properties_of(feature)
    return [_is_true(properties[key]) == means for key, means in _FLAGS.items() if key in properties]


def _is_true(value: object) -> bool:
    return str(value).lower() in _YES
