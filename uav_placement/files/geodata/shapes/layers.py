"""A set of shapes in their file's own coordinates, and the choice among several."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from pathlib import Path
from typing import Protocol

from uav_placement.files.geodata.shapes.geometry import Bounds, Feature, envelope, overlap
from uav_placement.model.errors import InputError
from uav_placement.model.schema import suggestion

MOST_FEATURES = 1_000_000


class Layer(Protocol):
    name: str
    crs: str | None  # None where the format implies WGS 84, and empty where the file should state one but does not

    @property
    def count(self) -> int: ...

    @property
    def kind(self) -> str:
        """Such as "polygon", for messages."""

    @property
    def fields(self) -> list[str]: ...

    @property
    def bounds(self) -> Bounds | None: ...

    def count_with_geometry(self) -> int: ...

    def features(self, box: Bounds | None = None) -> Iterator[Feature]:
        """All of them, those without geometry too; or those in the box."""


@dataclass
class ParsedLayer:
    name: str
    shapes: list[Feature]
    crs: str | None = None

    @property
    def count(self) -> int:
        return len({shape.place for shape in self.shapes})

    @property
    def kind(self) -> str:
        kinds = {shape.kind for shape in self.shapes if shape.parts}
        return kinds.pop() if len(kinds) == 1 else "shape"

    @property
    def fields(self) -> list[str]:
        return list(dict.fromkeys(key for shape in self.shapes for key in shape.properties))

    @property
    def bounds(self) -> Bounds | None:
        if not any(self._envelopes):
            return None
        wests, souths, easts, norths = zip(*filter(None, self._envelopes), strict=True)
        return min(wests), min(souths), max(easts), max(norths)

    def count_with_geometry(self) -> int:
        return len({shape.place for shape in self.shapes if shape.parts})

    def features(self, box: Bounds | None = None) -> Iterator[Feature]:
        if box is None:
            return iter(self.shapes)
        return (shape for shape, own in zip(self.shapes, self._envelopes, strict=True) if own and overlap(own, box))

    @cached_property
    def _envelopes(self) -> list[Bounds | None]:
        return [envelope(shape) for shape in self.shapes]


def choose_layer(path: Path, layers: Sequence[Layer], key: str, wanted: str | None, usual: Sequence[str] = ()) -> Layer:
    """The wanted one, else the only one that holds anything, else the only one with a name in `usual`."""
    if wanted is not None:
        by_name = {layer.name: layer for layer in layers}
        if wanted not in by_name:
            raise InputError(
                f"{path}: has no layer {wanted!r}; {suggestion(wanted, list(by_name))}", key=f"{key}.layer"
            )
        return by_name[wanted]
    filled = [layer for layer in layers if layer.count] or layers[:1]
    if len(filled) == 1:
        return filled[0]
    likely = [layer for layer in filled if layer.name.lower() in usual]
    if len(likely) != 1:
        raise InputError(f"{path}: has several layers; name one of: {_listing(filled)}", key=f"{key}.layer")
    return likely[0]


def tell_apart(layers: Sequence[Layer], members: Sequence[Path]) -> None:
    """Layers of one name take the path of the archive's member that each comes from."""
    uses = Counter(layer.name for layer in layers)
    for layer, member in zip(layers, members, strict=True):
        if uses[layer.name] > 1:
            layer.name = str(member if members.count(member) == 1 else member / layer.name)


def at_most(path: Path, features: Iterable[Feature]) -> list[Feature]:
    """For a part of a layer, whose size is not known beforehand."""
    taken = list(islice(features, MOST_FEATURES + 1))
    if len(taken) > MOST_FEATURES:
        raise too_many(path)
    return taken


def too_many(path: Path) -> InputError:
    return InputError(f"{path}: more than {MOST_FEATURES:,} features; cut it down to the mission's surroundings")


@contextmanager
def naming(path: Path) -> Iterator[None]:
    """Puts the file's name before what a parser finds wrong."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except RecursionError:
        raise InputError(f"{path}: nested too deeply") from None


def _listing(layers: Sequence[Layer]) -> str:
    contents = [f"{layer.name}: {layer.count:,} {layer.kind}{'s' * (layer.count != 1)}" for layer in layers]
    return f"{', '.join(layer.name for layer in layers)} ({'; '.join(contents)})"
