"""Opens a vector file through fiona: offline, with only the drivers that read one local file, and hearing GDAL."""

import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import fiona
from fiona._err import CPLE_BaseError
from fiona.errors import FionaError

from uav_placement.files.geodata.offline import GDAL_OPTIONS, VECTOR_DRIVERS
from uav_placement.model.errors import InputError

_SETTINGS = {
    "OGR_ARC_STEPSIZE": "0.5",  # degrees; a circle of 10 km radius then loses 0.1 m
    "GML_SKIP_RESOLVE_ELEMS": "ALL",
    "OGR_SQLITE_LIST_VIRTUAL_OGR": "NO",
}
# For GML. Otherwise GDAL writes a file beside the user's, and asks a server for the schema.
OPEN_OPTIONS = {"WRITE_GFS": "NO", "DOWNLOAD_SCHEMA": "NO"}
_FLOAT_32 = (2, 3)  # OFTReal, OFSTFloat32
_HARMLESS = ("Pointer 'hGeom' is NULL", "PROJ:")  # fiona 1.9 on a feature without geometry; a search for a CRS's code


class Complaints(logging.Handler):
    """GDAL and fiona skip what they cannot read, and only log it."""

    def __init__(self) -> None:
        super().__init__()
        self.errors: list[str] = []
        self.skipped_fields: dict[str, str] = {}  # with a type that can hold each

    def emit(self, record: logging.LogRecord) -> None:
        text = record.getMessage()
        if text.startswith("Skipping field") and isinstance(record.args, tuple):
            name, kind = record.args
            self.skipped_fields[str(name)] = "Real" if kind == _FLOAT_32 else "String"
        elif record.levelno >= logging.ERROR and not text.startswith(_HARMLESS):
            self.errors.append(text)


@contextmanager
def gdal_session(path: Path, shown: Path) -> Iterator[Complaints]:
    """Whatever goes wrong inside becomes an InputError."""
    logger = logging.getLogger("fiona")
    level, propagates = logger.level, logger.propagate
    complaints = Complaints()
    logger.addHandler(complaints)
    logger.setLevel(logging.WARNING)
    logger.propagate = False
    try:
        with warnings.catch_warnings(), fiona.Env(**GDAL_OPTIONS, **_SETTINGS):
            warnings.simplefilter("ignore")
            yield complaints
    except InputError:
        raise
    except (FionaError, CPLE_BaseError, OSError, ValueError, KeyError) as error:
        reason = str(error.__cause__ or error).replace(str(path), shown.name)
        raise InputError(f"{shown}: not a file of shapes that GDAL can read, or damaged: {reason}") from None
    finally:
        logger.removeHandler(complaints)
        logger.setLevel(level)
        logger.propagate = propagates


def open_collection(source: str, index: int, drivers: tuple[str, ...] = VECTOR_DRIVERS, **options: Any) -> Any:
    """None past the last layer. Layers go by number, since `fiona.listlayers` would try every driver."""
    layer = index or None  # fiona 1.10 takes 0 for the layer that is named like the file
    try:
        return fiona.Collection(
            source, layer=layer, enabled_drivers=drivers, allow_unsupported_drivers=True, **OPEN_OPTIONS, **options
        )
    except ValueError as error:
        if str(error).startswith("Null layer"):
            return None
        raise
