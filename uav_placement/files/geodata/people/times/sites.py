"""Which rows of a survey are visits to the same site."""

import unicodedata
from collections.abc import Sequence

import numpy as np

from uav_placement.files.geodata.people.tables.hxl import parts_of
from uav_placement.files.geodata.people.tables.table import Table
from uav_placement.files.geodata.people.wording import words
from uav_placement.model.arrays import Floats, Ints

SAME_SPOT_M = 25.0  # two fixes by a telephone
SAME_SITE_M = 100.0  # with one name
_APART = 1e9  # farther than any two places
_NEIGHBOURS = 8
_CODES = {"id", "code", "pcode", "ssid"}
_SITES = {"site", "camp", "settlement", "shelter", "location", "place", "village", "locality", "ssid", "sitio"}
_NAMES = {"name", "nom", "nombre", "label"}
_FILLERS = {"of", "de", "du", "del", "en", "p"}


def sites_of(table: Table, xy_m: Floats, days: Ints, ids: Sequence[str] | None) -> Ints:
    """A number for each row. Rows of one site have the same label, if there are labels, and lie close together."""
    labels, is_code = _labels(table, xy_m, days, ids)
    if labels is not None and is_code and not _clash(labels, xy_m, days):
        return labels
    reach_m = SAME_SPOT_M if labels is None else SAME_SITE_M
    points = xy_m if labels is None else np.column_stack([xy_m, labels * _APART])
    spots, spot_of = np.unique(points, axis=0, return_inverse=True)
    if _is_crowded(np.column_stack([points, days * _APART]), reach_m):
        return spot_of.ravel()
    sites = _clusters(spots, reach_m)[spot_of.ravel()]
    visits = np.bincount(sites)
    is_pattern = (visits > 1).sum() > 1 and (visits[sites] > 1).mean() >= 0.5  # else they may be neighbours
    return sites if labels is not None or is_pattern else spot_of.ravel()


def numbered(cells: Sequence[str]) -> Ints:
    """Equal cells get equal numbers."""
    numbers: dict[str, int] = {}
    return np.array([numbers.setdefault(cell, len(numbers)) for cell in cells], dtype=int)


def _labels(table: Table, xy_m: Floats, days: Ints, ids: Sequence[str] | None) -> tuple[Ints | None, bool]:
    """Those of the column that tells most sites apart, and whether they are codes, which no two sites share."""
    options = []
    for index, (name, tag) in enumerate(zip(table.header, table.tags, strict=True)):
        said = set(words(name))
        is_label = said & (_SITES | _NAMES) and said <= _SITES | _NAMES | _CODES | _FILLERS
        if tag and parts_of(tag)[0] == "loc":
            said = parts_of(tag)[1]
            is_label = said <= _NAMES | _CODES
        cells = [_plain(cell) for cell in table.cells(table.column(index))] if is_label else []
        if any(cells):
            options.append((numbered(cells), bool(said & _CODES) and all(cells)))
    if not options and ids and len(set(ids)) < len(ids) and not _clash(numbered(ids), xy_m, days):
        return numbered(ids), False
    # Names are spelt anew in each round, so codes come first.
    return max(options, key=lambda option: (option[1], option[0].max()), default=(None, False))


def _plain(cell: str) -> str:
    return " ".join(unicodedata.normalize("NFC", cell).casefold().split())


def _clash(labels: Ints, xy_m: Floats, days: Ints) -> bool:
    """Whether a label is at two places on one day, as a surveyor's is."""
    _, first, group = np.unique(np.column_stack([labels, days]), axis=0, return_index=True, return_inverse=True)
    return bool((np.hypot(*(xy_m - xy_m[first[group.ravel()]]).T) > SAME_SITE_M).any())


def _is_crowded(points: Floats, reach_m: float) -> bool:
    """Where places of one day are this close, as tents are, being close proves nothing."""
    from scipy.spatial import KDTree

    distinct = np.unique(points, axis=0)
    distances_m, _ = KDTree(distinct).query(distinct, k=2, distance_upper_bound=reach_m)
    return bool(np.isfinite(distances_m[:, 1]).mean() > 0.2)


def _clusters(spots: Floats, reach_m: float) -> Ints:
    from scipy.sparse import coo_matrix
    from scipy.sparse.csgraph import connected_components
    from scipy.spatial import KDTree

    distances_m, others = KDTree(spots).query(spots, k=_NEIGHBOURS, distance_upper_bound=reach_m)
    ones, nth = np.nonzero(np.isfinite(distances_m))
    links = coo_matrix((np.ones(len(ones)), (ones, others[ones, nth])), shape=(len(spots), len(spots)))
    return np.asarray(connected_components(links, directed=False)[1])
