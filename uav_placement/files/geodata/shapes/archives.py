"""The files of shapes in a zip or a folder. A zip is unpacked here and not by GDAL, which would not keep our limits."""

import re
import tempfile
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from uav_placement.files.kinds import check_archive, is_zip
from uav_placement.model.errors import InputError

_ARCHIVE_SUFFIXES = (".zip", ".kmz", ".shz")
_LITTER = re.compile(r"(^|/)(__MACOSX/|\._|\.DS_Store)")


@contextmanager
def unpacked(path: Path) -> Iterator[tuple[Path, list[Path]]]:
    """A temporary folder, and what is in it in the archive's order. An inner archive becomes a folder of its name."""
    check_archive(path)
    with tempfile.TemporaryDirectory(prefix="uav_placement_") as scratch:
        folder = Path(scratch, path.stem.strip(".") or "archive")  # GDAL knows a geodatabase by its folder's name
        try:
            files = _unpack(path, folder)
        except (zipfile.BadZipFile, OSError, ValueError) as error:
            raise InputError(f"{path}: cannot be unpacked: {getattr(error, 'strerror', error)}") from None
        yield folder, list(dict.fromkeys(file.parent if is_geodatabase(file.parent) else file for file in files))


def folder_members(folder: Path) -> list[Path]:
    """Without its subfolders."""
    try:
        return sorted(file for file in folder.iterdir() if not _LITTER.search(file.name))
    except OSError as error:
        raise InputError(f"{folder}: cannot read: {error.strerror}") from None


def is_geodatabase(path: Path) -> bool:
    return path.suffix.lower() == ".gdb" and path.is_dir()


def _unpack(path: Path, folder: Path) -> list[Path]:
    files = []
    with zipfile.ZipFile(path) as archive:
        for member in archive.infolist():
            member.filename = member.filename.replace("\\", "/")  # as some Windows tools write them
            if member.is_dir() or _LITTER.search(member.filename):
                continue
            file = Path(archive.extract(member, folder))
            if file.suffix.lower() in _ARCHIVE_SUFFIXES and is_zip(file):
                files += _unpack(file.rename(f"{file}.packed"), file)
            else:
                files.append(file)
    return files
