"""The link that another package adds. Its code runs once, in a child process, and only a table of it is kept."""

import json
import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import closing, contextmanager
from contextvars import ContextVar
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from uav_placement.model.arrays import Bools, Floats
from uav_placement.model.errors import InputError, RunError
from uav_placement.model.plug_in_process import PlugInProcess
from uav_placement.model.plug_ins import PlugIns, are_left_out, defined_at, made_with
from uav_placement.model.radio import link_table
from uav_placement.model.radio.link_table import GROUND_M, HEIGHTS_M, NO_SIGNAL_DB, SNR_DB, LinkTable
from uav_placement.model.radio.links import link_classes
from uav_placement.model.radio.radio_settings import RadioSettings
from uav_placement.model.schema import build

LINKS = PlugIns("link", "uav_placement.links", tuple(link_classes()))
TABLES_VARIABLE = "UAV_PLACEMENT_LINK_TABLES"  # a file of `tables_as_json`, by which a flight's nodes skip the plug-in
LIMIT_S = 30.0
_NEAR_FIELD_M = 1000.0  # nearer, a formula for long paths may give a gain, which counts as no loss
_LEAST_FAR_LOSS_DB, _MOST_NEAR_LOSS_DB = 10.0, 200.0
_UNITS = "Check the units: the frequency comes in Hz, not MHz or GHz, and the distances in metres, not km"
_TRIED, _OFF_DB, _MOST_OFF_SHARE = 20_000, 0.5, 0.02

_sampled: dict[str, LinkTable] = {}
_stored: ContextVar[tuple[LinkTable, ...]] = ContextVar("stored_tables", default=())


class Link:
    """A radio model. Write one of the two methods, or both. The mission's `radio.options` are its keyword arguments."""

    interferes = False  # whether the UAVs share one channel, as on the `sinr` link

    def path_loss_db(self, ground_m: Floats, height_m: Floats, frequency_hz: float) -> ArrayLike:
        """The mean loss over open ground, for each pair of a distance and a height above the user. inf is no signal."""
        raise NotImplementedError

    def rate_mbps(self, snr_db: Floats, bandwidth_hz: float) -> ArrayLike:
        """For each ratio of signal to noise, what one user gets from the whole band. 0 is no service."""
        raise NotImplementedError


def table_for(radio: RadioSettings) -> LinkTable:
    """Its own table if that still fits, or else one that is known, or else a new one."""
    arguments = (radio.link, radio.options, radio.carrier_hz(), radio.band.width_hz)
    try:
        made_for = json.dumps(arguments, sort_keys=True, allow_nan=False)
    except (TypeError, ValueError):
        raise InputError("an option is a finite number, a text, true, false, or a list of those", "options") from None
    for table in (radio.table, *_stored.get(), _sampled.get(made_for)):
        if table and table.made_for == made_for:
            return table
    if are_left_out():
        return LinkTable(made_for)
    if path := os.environ.get(TABLES_VARIABLE):
        _sampled.update((each.made_for, each) for each in tables_from(json.loads(Path(path).read_bytes())))
    if made_for not in _sampled:
        try:
            module = LINKS.entry_point(radio.link).module
            with closing(PlugInProcess(f"the link {radio.link!r}", module)) as process:
                _sampled[made_for] = process.call(_sample, made_for, *arguments, limit_s=LIMIT_S)
        except (InputError, RunError) as error:
            raise (error if getattr(error, "key", "") else InputError(str(error), "link")) from None
    return _sampled[made_for]


def tables_as_json(radios: Iterable[RadioSettings]) -> list[dict[str, Any]]:
    return [asdict(table) for table in dict.fromkeys(radio.table for radio in radios) if table and not table.is_blank]


def tables_from(document: object) -> tuple[LinkTable, ...]:
    if not isinstance(document, list):
        raise InputError("expected a list", "link_tables")
    return tuple(build(LinkTable, each, "link_tables") for each in document)


@contextmanager
def with_stored(tables: tuple[LinkTable, ...]) -> Iterator[None]:
    """Within the block, these tables take the place of the plug-in that made them."""
    token = _stored.set(tables)
    try:
        yield
    finally:
        _stored.reset(token)


def _sample(made_for: str, name: str, options: dict[str, Any], frequency_hz: float, bandwidth_hz: float) -> LinkTable:
    """In the child."""
    what, added = f"the link {name!r}", LINKS.load(name)
    if not (isinstance(added, type) and issubclass(added, Link)):
        raise InputError(f"{what} must be a subclass of uav_placement.Link, and {LINKS.entry_point(name).value} is not")
    has_loss, has_rates = added.path_loss_db is not Link.path_loss_db, added.rate_mbps is not Link.rate_mbps
    if not (has_loss or has_rates):
        raise InputError(f"{what} needs a method path_loss_db or rate_mbps{defined_at(added)}")
    link = made_with(added, options, what)
    if not isinstance(link.interferes, bool):
        raise InputError(f"{what}: 'interferes' must be True or False{defined_at(added)}")
    losses, doubt = _losses(_Method(what, link.path_loss_db, frequency_hz)) if has_loss else ("", "")
    rates = _rates(_Method(what, link.rate_mbps, bandwidth_hz)) if has_rates else ""
    return LinkTable(made_for, losses, rates, link.interferes, doubt)


class _Method:
    """One of a link's two, with the checks that they share."""

    def __init__(self, what: str, method: Callable[..., Any], hertz: float) -> None:
        self.what, self._method, self._hertz = what, method, hertz

    def values(self, **inputs: Floats) -> Floats:
        """Asks a second time for a part, in another order, since a table of chance values would pass for their mean."""
        values = self._asked(inputs)
        again = self._asked({name: each[::-37] for name, each in inputs.items()})
        if not np.allclose(again, values[::-37], rtol=1e-5, atol=1e-9):
            raise self.fault("gives different values for the same input; give the mean, and set radio.scatter_db")
        return values

    def refuse(self, is_wrong: Bools, values: Floats, inputs: Mapping[str, Floats], rule: str) -> None:
        if is_wrong.any():
            first = int(is_wrong.argmax())
            at = ", ".join(f"{name}={each[first]:g}" for name, each in inputs.items())
            raise self.fault(f"gives {values[first]:g} at {at}; {rule}")

    def fault(self, text: str) -> InputError:
        name = getattr(self._method, "__name__", "a method")
        return InputError(f"{self.what}: {name} {text}{defined_at(self._method)}")

    def _asked(self, inputs: dict[str, Floats]) -> Floats:
        count = len(next(iter(inputs.values())))
        with np.errstate(all="ignore"):  # both sides of an `np.where` are worked out
            given = self._method(*(each.copy() for each in inputs.values()), self._hertz)
        try:
            values = np.ma.asarray(given)
        except ValueError:
            values = np.ma.asarray(None)
        if values.dtype.kind not in "fiu" or values.shape != (count,):
            found = f"{values.dtype} values of shape {values.shape}" if values.ndim else f"a {type(given).__name__}"
            raise self.fault(f"must give one number for each of its {count} inputs, but gives {found}")
        numbers: Floats = np.ma.filled(values.astype(float), np.nan)
        self.refuse(~(numbers > -np.inf), numbers, inputs, "where the formula does not hold, use np.clip on its inputs")
        return numbers


def _losses(method: _Method) -> tuple[str, str]:
    """The table, and a doubt if it is far from the formula between its nodes."""
    ground_m, height_m = (each.ravel() for each in np.meshgrid(GROUND_M, HEIGHTS_M))
    inputs = {"ground_m": ground_m, "height_m": height_m}
    losses_db = method.values(**inputs)
    is_gain = (losses_db < 0) & (ground_m >= _NEAR_FIELD_M)
    method.refuse(is_gain, losses_db, inputs, f"a loss in dB is positive. {_UNITS}")
    if losses_db.max() < _LEAST_FAR_LOSS_DB or losses_db.min() > _MOST_NEAR_LOSS_DB:
        found = f"gives values from {losses_db.min():g} to {losses_db.max():g}"
        raise method.fault(f"{found}; it must give a loss in dB. {_UNITS}")
    packed = link_table.pack_losses(losses_db.reshape(len(HEIGHTS_M), -1))

    ground_m, height_m = 10 ** np.random.default_rng(0).uniform((1, 1), (4, 2.5), (_TRIED, 2)).T
    true_db = method.values(ground_m=ground_m, height_m=height_m).clip(0, NO_SIGNAL_DB)
    errors_db = abs(link_table.interpolated_db(link_table.unpack_losses(packed), ground_m, height_m) - true_db)
    off = np.mean(errors_db > _OFF_DB)
    doubt = (
        f"{method.what} changes faster than its table can follow: {off:.0%} of the paths that were tried are off by "
        f"more than {_OFF_DB:g} dB. Give the mean over fast fading, and set radio.scatter_db"
    )
    return packed, doubt if off > _MOST_OFF_SHARE else ""


def _rates(method: _Method) -> str:
    rates_mbps, inputs = method.values(snr_db=SNR_DB), {"snr_db": SNR_DB}
    method.refuse((rates_mbps < 0) | np.isinf(rates_mbps), rates_mbps, inputs, "a rate is finite, and 0 or more")
    falls = rates_mbps < np.maximum.accumulate(rates_mbps) * (1 - 1e-6)
    method.refuse(falls, rates_mbps, inputs, "a rate may not fall as the signal grows")
    if not rates_mbps.any():
        raise method.fault("gives 0 at every signal level")
    return link_table.pack_rates(rates_mbps)
