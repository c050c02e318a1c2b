"""What callers can ask of a link. Each link is one file in `links/`.

A path to a user is given by `ground_m`, the distance over the ground; `rise_m`, the UAV's height above the user's
antenna; and `extra_db`, what the ground between them costs. Every method allows for the mission's hard margins.
"""

from abc import ABC, abstractmethod
from functools import lru_cache
from typing import ClassVar, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from uav_placement.model.arrays import Floats, Ints
from uav_placement.model.radio.link_budget import Budget
from uav_placement.model.radio.radio_settings import Band, RadioSettings

NO_REACH = -1.0


class LinkModel(ABC):
    frequency_hz: float
    margin_m: float
    budget: Budget | None  # None on a link that knows no signal level
    lossless_dbm: float  # what a user would receive if the path lost nothing; only with a budget
    own_keys: ClassVar[tuple[str, ...]] = ()  # of `radio`, which the other links refuse
    needs_sensitivity: ClassVar[bool] = False  # it has no rule of its own for the weakest signal that works
    has_environment: ClassVar[bool] = False  # its loss follows `radio.environment`
    meets_demand: ClassVar[bool] = False  # users take no more than they ask for, rather than all that they can get
    rate_steps_mbps: ClassVar[tuple[float, ...]] = ()  # with steps, a user can be served and yet dissatisfied

    @classmethod
    @abstractmethod
    def from_radio(cls, radio: RadioSettings) -> "LinkModel":
        """Raises `InputError` for settings that do not suit it."""

    @property
    @abstractmethod
    def alone(self) -> "ReachLink":
        """The link of a UAV that has no neighbours."""

    @property
    def shared(self) -> "SharedLink | None":
        """The link itself if UAVs interfere on it. If not, `alone` holds for each, whatever the others do."""
        return None

    @property
    def can_scatter(self) -> bool:
        """Whether its margin is in dB, so that shadowing can be added to it."""
        return True

    @property
    def margin_label(self) -> str:
        return "Signal margin (dB)"

    def signal_dbm(self, ground_m: ArrayLike, rise_m: ArrayLike, extra_db: ArrayLike = 0.0) -> Floats:
        """The mean power at the user's receiver, without any margin. Only a link with a `budget` has one."""
        raise NotImplementedError

    @abstractmethod
    def footprint_m(self, rise_m: float) -> float:
        """The radius to draw under a UAV."""

    @abstractmethod
    def best_rate_mbps(self, rise_m: float) -> float:
        """For a user right under a lone UAV."""


class ReachLink(LinkModel):
    """In the open, a UAV reaches nobody outside a circle, and on most links everybody within it."""

    @property
    def alone(self) -> "ReachLink":
        return self

    @abstractmethod
    def reach_m(self, rise_m: ArrayLike) -> Floats:
        """The circle's radius at each height, or `NO_REACH` where not even the user below is reached."""

    @abstractmethod
    def margin(self, ground_m: ArrayLike, rise_m: ArrayLike, extra_db: ArrayLike = 0.0) -> Floats:
        """How far a user is inside coverage, in the unit of `margin_label`. Negative is outside."""

    @abstractmethod
    def rate_mbps(self, ground_m: ArrayLike, rise_m: ArrayLike, extra_db: ArrayLike = 0.0) -> Floats:
        """What a user within reach would get with the UAV to themselves."""

    def footprint_m(self, rise_m: float) -> float:
        return max(float(self.reach_m(rise_m)), 0.0)

    def best_rate_mbps(self, rise_m: float) -> float:
        return float(self.rate_mbps(-self.margin_m, rise_m))

    def best_height(self, low_m: float, high_m: float) -> tuple[float, float]:
        """The height with the longest reach, and that reach. Reach can peak twice, so this scans."""
        return _best_height(self, low_m, high_m)

    def reaches_a_disc(self, low_m: float, high_m: float) -> bool:
        """Whether, at all these heights, the margin never grows with the distance over the ground."""
        return True

    def kinks_m(self, low_m: float, high_m: float) -> Floats:
        """The heights between these two at which a margin may have a sharp peak, which a scan would miss."""
        return np.empty(0)

    def farthest_m(self, most_rise_m: float, slack_db: float) -> float:
        """A distance over the ground beyond which every margin is below minus the slack."""
        return _farthest_m(self, most_rise_m, slack_db)

    def range_m(self) -> float:
        """How far it carries on the level, without the margin in metres."""
        return float(self.reach_m(0.0)) + self.margin_m

    def reach_at_rate_m(self, rise_m: ArrayLike, rate_mbps: float) -> Floats:
        """The radius within which one of `rate_steps_mbps` holds."""
        return self.reach_m(rise_m)

    def height_for_radius(self, radius_m: ArrayLike) -> Floats | None:
        """The height at which a cell of this radius needs the least power, if the link has such a rule."""
        return None

    def least_tx_power_dbm(self, ground_m: ArrayLike, rise_m: ArrayLike, extra_db: ArrayLike = 0.0) -> Floats | None:
        """The transmit power that would just serve the user, if the link can tell."""
        return None


class Reception(NamedTuple):
    """For each user: the strongest UAV, and how well it is heard."""

    uav: Ints
    sinr: Floats  # a plain ratio of mean powers
    margin: Floats  # in the unit of `margin_label`; negative is outside coverage


class SharedLink(LinkModel):
    """The strongest UAV serves, and every other one interferes."""

    band: Band
    noise_dbm: float
    threshold: float  # the least SINR as a plain ratio, with the margin in dB already in it

    @property
    def shared(self) -> "SharedLink":
        return self

    @property
    @abstractmethod
    def is_plain(self) -> bool:
        """Whether a user is covered just when the SINR from `snr_at_one_metre` reaches the threshold."""

    @property
    @abstractmethod
    def has_beam_edge(self) -> bool:
        """Whether the power jumps at some elevation."""

    @abstractmethod
    def snr_at_one_metre(self, elevation: ArrayLike) -> Floats:
        """The part of the signal-to-noise ratio that depends on elevation alone. Divide it by the squared distance."""

    @abstractmethod
    def snr(self, ground_m: ArrayLike, rise_m: ArrayLike, extra_db: ArrayLike = 0.0) -> Floats:
        """One UAV's mean power, as a multiple of the noise."""

    @abstractmethod
    def reception(
        self, ground_m: Floats, rise_m: Floats, most_extra_db: ArrayLike = 0.0, least_extra_db: ArrayLike = 0.0
    ) -> Reception:
        """The arrays broadcast to (..., UAVs, users), with at least one UAV. Under a margin the extras differ."""

    @abstractmethod
    def margin(self, ground_m: ArrayLike, rise_m: ArrayLike, sinr: Floats) -> Floats:
        """How far inside coverage a user is who has this SINR, on this path to the serving UAV."""

    @abstractmethod
    def coverage_probability(self, ground_m: ArrayLike, rise_m: ArrayLike, sinr: ArrayLike) -> Floats:
        """The chance that the serving UAV's shadowed signal is good enough."""

    @abstractmethod
    def bit_error_rate(self, sinr: float) -> float: ...


@lru_cache(maxsize=64)
def _farthest_m(link: ReachLink, most_rise_m: float, slack_db: float) -> float:
    ground_m = np.geomspace(1.0, 1e7, 300)
    is_heard = (link.margin(ground_m, np.linspace(0.0, most_rise_m, 20)[:, None]) > -slack_db).any(axis=0)
    return float(ground_m[min(is_heard.sum(), len(ground_m) - 1)])


@lru_cache(maxsize=256)
def _best_height(link: ReachLink, low: float, high: float) -> tuple[float, float]:
    for _ in range(3):
        heights = np.linspace(low, high, 401)
        reach = link.reach_m(heights)
        best = int(reach.argmax())
        low, high = heights[max(best - 1, 0)], heights[min(best + 1, 400)]
    return float(heights[best]), float(reach[best])
