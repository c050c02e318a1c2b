"""Reads a small file of users as a mission would, and follows the advice in its messages."""

import re

import pytest
import yaml

from uav_placement.files.geodata.people.settings import UserSettings
from uav_placement.files.geodata.people.users import read_users
from uav_placement.model.errors import InputError
from uav_placement.model.schema import build

PLACES = ["46.201,6.143", "46.212,6.155", "46.187,6.134"]
LON_LAT = [[6.143, 46.201], [6.155, 46.212], [6.134, 46.187]]


def sites(header, *cells):
    """A CSV file of three places, with these further columns."""
    return f"lat,lon,{header}\n" + "".join(f"{place},{own}\n" for place, own in zip(PLACES, cells, strict=True))


def read(path, keys="{}", **options):
    return read_users(path, build(UserSettings, yaml.safe_load(keys)), **options)


def written(folder, text):
    path = folder / "users.csv"
    path.write_text(text, encoding="utf-8")
    return path


def advice(path, keys="{}"):
    """The keys that the refusal of this file suggests, in its order."""
    with pytest.raises(InputError) as refusal:
        read(path, keys)
    return re.findall(r"""users\.(?!csv)(\w+: (?:\{.*?\}|\[.*?\]|".*?"|[\w:]+))""", str(refusal.value))
