"""Links between UAVs, and from them to a gateway on the ground."""

from dataclasses import dataclass

import numpy as np

from uav_placement.model.arrays import Bools, Floats, Point2, Point3
from uav_placement.model.radio.propagation import diffraction_db
from uav_placement.model.schema import setting
from uav_placement.model.site.ground import Ground


@dataclass(frozen=True)
class Backhaul:
    """The mission's `backhaul` section."""

    range_m: float = setting(above=0)
    gateway: Point2 | None = None
    gateway_height_m: float | None = setting(None, at_least=0, at_most=1000)
    frequency_hz: float | None = setting(None, at_least=1e6, at_most=1e12)


class Network:
    """A backhaul over its ground. `frequency_hz` is the users' own, which holds unless the backhaul has another."""

    def __init__(self, backhaul: Backhaul, ground: Ground, frequency_hz: float) -> None:
        self.range_m = backhaul.range_m
        self.gateway: Floats = np.empty((0, 3))  # one row, or none
        if backhaul.gateway is not None:
            x, y, surface_z = ground.on_surface(backhaul.gateway)
            mast_m = ground.antenna_m if backhaul.gateway_height_m is None else backhaul.gateway_height_m
            self.gateway = np.array([(x, y, surface_z + mast_m)])
        self.is_over_flat_ground = ground.is_flat
        self._ground = ground
        self._frequency_hz = backhaul.frequency_hz or frequency_hz

    def spans_m(self, ones: Floats, others: Floats, is_asked: Bools | bool = True) -> Floats:
        """From each of (..., n, 3) to each of (..., m, 3): the distance that would lose as much in free space.

        The ground is left out for pairs that are out of range anyway, or not asked for.
        """
        ones, others = ones[..., :, None, :], others[..., None, :, :]
        spans_m: Floats = np.linalg.norm(ones - others, axis=-1)
        if not self._ground.is_flat:
            near = (spans_m <= self.range_m) & is_asked
            starts, ends = (np.broadcast_to(points, (*near.shape, 3))[near] for points in (ones, others))
            spans_m[near] *= 10 ** (diffraction_db(self._ground, self._frequency_hz, starts, ends) / 20)
        return spans_m

    def connected(self, positions: Floats) -> Bools:
        """Which UAVs, of shape (..., UAVs, 3), reach the gateway; without one, which are in the largest group."""
        uavs = positions.shape[-2]
        if uavs == 0:
            return np.zeros(positions.shape[:-1], dtype=bool)
        reaches = (self.spans_m(positions, positions) <= self.range_m).astype(np.float32)
        for _ in range(uavs.bit_length()):
            reaches = np.sign(reaches @ reaches)
        if len(self.gateway):
            roots = self.spans_m(positions, self.gateway)[..., 0] <= self.range_m
        else:
            roots = np.arange(uavs) == reaches.sum(axis=-1).argmax(axis=-1)[..., None]
        return np.asarray((reaches * roots[..., None, :]).any(axis=-1))

    def links(self, positions: Floats, is_any_length: bool = False) -> list[tuple[Point3, Point3]]:
        """The ends of a shortest set of links that joins what can be joined."""
        from scipy.sparse.csgraph import minimum_spanning_tree

        nodes = np.vstack([positions, self.gateway])
        spans_m = self.spans_m(nodes, nodes)
        tree = minimum_spanning_tree(np.where((spans_m <= self.range_m) | is_any_length, spans_m, 0.0))
        return [(tuple(nodes[one]), tuple(nodes[other])) for one, other in zip(*tree.nonzero(), strict=True)]
