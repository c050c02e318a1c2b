"""Radio links from UAVs to users, and between UAVs."""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any

from uav_placement.model.errors import InputError
from uav_placement.model.radio.link_budget import budget_line
from uav_placement.model.radio.link_model import LinkModel
from uav_placement.model.radio.links import link_classes
from uav_placement.model.radio.plug_in_link import table_for
from uav_placement.model.radio.radio_settings import UNSTATED, RadioSettings
from uav_placement.model.radio.tabulated_links import link_from_table

USUAL_SCATTER_DB = 8.0


@dataclass(frozen=True)
class Radio(RadioSettings):
    """The mission's `radio` section, with the link model that it chooses."""

    link: str = UNSTATED

    def __post_init__(self) -> None:
        super().__post_init__()
        is_built_in = self.link in link_classes()
        if is_built_in and self.options:
            raise InputError(f"only a plug-in's link takes options, and {self.link} is built in", "options")
        object.__setattr__(self, "table", None if is_built_in else table_for(self))
        if (self.user_tx_power_dbm is None) != (self.uav_sensitivity_dbm is None):
            raise InputError(
                "the uplink needs both 'user_tx_power_dbm' and 'uav_sensitivity_dbm'; give both or neither"
            )
        if not self.model.can_scatter and self.scatter_db:
            rule = "'min_coverage_probability'" if self.min_coverage_probability else f"the {self.link} link"
            raise InputError(f"'scatter_db' must be 0, since {rule} has its own rule for who is covered")
        for name, other in link_classes().items():
            for key in other.own_keys:
                if name != self.link and getattr(self, key) is not None:
                    raise InputError(f"'{key}' needs 'link: {name}', but the link is {self.link}")

    @cached_property
    def model(self) -> LinkModel:
        return link_from_table(self, self.table) if self.table else link_classes()[self.link].from_radio(self)

    @cached_property
    def deviation_db(self) -> float:
        """The scatter of real signal round its mean: `scatter_db`, or the link's default."""
        return USUAL_SCATTER_DB * self.model.can_scatter if self.scatter_db is None else self.scatter_db

    def budget_summary(self) -> str:
        """The link budget and the direction that decides it, in one line. Empty on a link that has no budget."""
        line = budget_line(self, self.model.budget) if self.model.budget else ""
        if line and (self.extra_loss_db or self.extra_loss_per_decade_db):
            line += f"; extra loss {self.extra_loss_db:+.1f} dB at 100 m"
            line += f", {self.extra_loss_per_decade_db:+.1f} dB a decade" * bool(self.extra_loss_per_decade_db)
        return line

    @property
    def carries_its_capacity(self) -> bool:
        """Whether `capacity_mbps` is all that is known of its rates. The default band is only a guess."""
        return bool(self.capacity_mbps) and self.bandwidth_hz is None

    def without_margins(self) -> "Radio":
        """The radio as users meet it. Margins are there for drift to use up, so flown coverage is judged on this."""
        return _changed(self, margin_db=0.0, margin_m=0.0)

    def at_mean_signal(self) -> "Radio":
        return _changed(self, scatter_db=0.0)

    def weakened(self, loss_db: float) -> "Radio":
        return _changed(self, extra_loss_db=self.extra_loss_db + loss_db)

    def footprint_m(self, height_m: float) -> float:
        """The radius to draw under a UAV at this height over open ground."""
        return self.model.footprint_m(max(height_m, 0.0))


@lru_cache(maxsize=256)
def _changed(radio: Radio, **values: Any) -> Radio:
    """Remembered, since a flight asks at every step, and a new radio builds its link anew."""
    return replace(radio, **values)
