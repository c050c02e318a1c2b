"""Keeps GDAL, which can open URLs and follow them out of a file, to this computer's files."""

import re
from pathlib import Path

from uav_placement.model.errors import InputError

# The first shuts GDAL's network file systems. Its web drivers go through the proxy, whose scheme curl refuses.
GDAL_OPTIONS = {
    "CPL_VSIL_CURL_ALLOWED_FILENAME": "none",
    "GDAL_HTTP_PROXY": "offline://none",
    "GDAL_HTTPS_PROXY": "offline://none",
}
# Each reads the file that it is given. The others reach servers, open further files (VRT) or run programs (GPSBabel).
VECTOR_DRIVERS = (
    *("ESRI Shapefile", "GPKG", "SQLite", "OpenFileGDB", "FlatGeobuf", "MapInfo File", "GML", "TopoJSON", "ESRIJSON"),
    *("DXF", "DGN", "OGR_GMT", "GeoRSS", "JML", "OSM", "S57", "CSV"),
)
MOST_VECTOR_BYTES = 4_000_000_000
_REMOTE = re.compile(r"://|^/vsi(?!(zip|gzip|tar)/(?!/?vsi))")


def refuse_remote(name: str, key: str) -> None:
    if _REMOTE.search(name):
        raise InputError(f"{name}: only local files are read; download it first", key=key)


def local_file(path: Path, key: str) -> Path:
    """Absolute, so that GDAL takes no part of the name for a scheme or a driver's prefix."""
    try:
        if not path.is_dir():  # some formats are folders
            path.open("rb").close()
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: cannot read: {getattr(error, 'strerror', error)}", key=key) from None
    return path.absolute()
