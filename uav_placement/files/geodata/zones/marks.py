"""Whether a shape is marked as a no-fly zone or as an inclusion: by a flag, a name or a folder."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import takewhile
from pathlib import Path
from typing import NamedTuple

from uav_placement.files.geodata.people.wording import words
from uav_placement.files.geodata.shapes.geometry import Feature
from uav_placement.model.errors import InputError

_KEEPS_OUT = re.compile(
    r"\b(no ?(fly|flight|go|drone)|(do not|don t) fly|nfz|exclu|keep ?out|off limits|restricted|prohibited|forbidden"
    r"|flugverbot|interdit|prohibid|proibid)\w*"
)
_KEEPS_IN = re.compile(r"\b(inclusion|keep ?in\b)")
_FILLER = re.compile(r"\b(zones?|zonas?|areas?|airspaces?|polygons?|all|and|or|kml|kmz|\d+)\b")
_FLAGS = {"inclusion": False, "exclusion": True, "no_fly": True}  # whether true means keep out
_YES, _NO = ("true", "yes", "y", "1", "1.0"), ("false", "no", "n", "0", "0.0")
_LABELS = ("name", "type", "kind", "role", "zone", "class", "category", "title", "restriction", "folder")
_FREE_TEXTS = ("layer", "label", "description")  # these may only mention a zone, so they must say nothing else


class Mark(NamedTuple):
    keeps_out: bool | None  # None when it is not marked either way
    against: str = ""  # of an inclusion: another mark, which says no-fly
    is_settled: bool = True  # a flag overrules a name; no other mark overrules one that says no-fly


@dataclass(frozen=True)
class Marks:
    """For one file. The folders around all of its shapes tell none apart, so they may be only its title."""

    shared_depth: int
    title: tuple[str, ...]  # the outermost folders, which mark nothing

    @classmethod
    def of(cls, path: Path, layer: str | None, shapes: Sequence[Feature]) -> "Marks":
        levels = zip(*(shape.folders for shape in shapes), strict=False)
        shared = tuple(names[0] for names in takewhile(lambda names: len(set(names)) == 1, levels))
        # Google Earth names a document after its file, and GDAL a layer. A chosen layer is like a chosen file.
        file_name = tuple(name for name in shared[:1] if name in (path.name, path.stem, layer))
        wordy = tuple(takewhile(lambda name: not _says_only_no_fly(name), shared[len(file_name) :]))
        if any(map(_says, wordy)):  # as in "Field and no-fly zones"
            without = cls(len(shared), file_name + wordy)
            if {bool(without.on(shape).keeps_out) for shape in shapes} == {True, False}:
                return without
        return cls(len(shared), file_name)

    @property
    def no_fly_title(self) -> str:
        """A name that says no-fly, but marks nothing."""
        return next(filter(_says, self.title), "")

    def on(self, feature: Feature) -> Mark:
        properties = properties_of(feature)
        folders, own_folders = feature.folders[len(self.title) :], feature.folders[self.shared_depth :]
        labels = [*_labels(properties), *own_folders[-1:]]
        against = _first_no_fly([*labels, *folders])
        flags = {key: _is_true(properties[key]) == means for key, means in _FLAGS.items() if key in properties}
        if flags:
            if next(iter(flags.values())):
                return Mark(True)
            contrary_flags = [f"its '{key}'" for key, keeps_out in flags.items() if keeps_out]
            as_strong = contrary_flags[0] if contrary_flags else _first_no_fly(own_folders)
            return Mark(False, as_strong or against, is_settled=not as_strong)
        said = next((_says(label) for label in labels if _says(label) is not None), None)
        if said is False:
            return Mark(False, against, is_settled=not against)
        if said or any(map(_says, folders)):
            return Mark(True)
        return Mark(None)


def check_flags(feature: Feature, place: str) -> None:
    for key, value in properties_of(feature).items():
        if key in _FLAGS and str(value).lower() not in _YES + _NO:
            raise InputError(f"{place}: '{key}' must be true or false, got {value!r}")


def properties_of(feature: Feature) -> dict[str, object]:
    """Those that are filled in, under names such as `no_fly` however the file spells them."""
    filled = ((key, value) for key, value in feature.properties.items() if value not in (None, ""))
    return {_plain(str(key)).replace(" ", "_"): value for key, value in filled}


def _labels(properties: dict[str, object]) -> list[str]:
    """The texts that may mark a shape. A column such as `NFZ` is one where it is ticked."""
    names = [str(properties[key]) for key in _LABELS if key in properties]
    free_texts = [str(properties[key]) for key in _FREE_TEXTS if key in properties]
    ticked = [key for key, value in properties.items() if key not in _FLAGS and _is_true(value)]
    return names + list(filter(_says_only_no_fly, free_texts + ticked))


@lru_cache(maxsize=4096)
def _plain(text: str) -> str:
    return " ".join(words(text))


def _is_true(value: object) -> bool:
    return str(value).lower() in _YES


def _says(text: str) -> bool | None:
    """True for no-fly, false for inclusion. Text that says both counts as no-fly."""
    if _KEEPS_OUT.search(_plain(text)):
        return True
    return False if _KEEPS_IN.search(_plain(text)) else None


def _first_no_fly(texts: Sequence[str]) -> str:
    """Quoted. A folder named "Inclusion and exclusion" contradicts neither."""
    return next((repr(text) for text in texts if _says(text) and not _KEEPS_IN.search(_plain(text))), "")


def _says_only_no_fly(text: str) -> bool:
    rest = _FILLER.sub("", _KEEPS_OUT.sub("", _plain(text)))
    return bool(_says(text)) and not rest.strip()
