"""Reads a small file of users as a mission would, and answers its questions."""

import pytest
import yaml

from uav_placement.files.geodata.people.question import OPEN, Question
from uav_placement.files.geodata.people.reader import read_users
from uav_placement.files.geodata.people.user_settings import UserSettings
from uav_placement.model.schema import build

PLACES = ["46.201,6.143", "46.212,6.155", "46.187,6.134"]
LON_LAT = [[6.143, 46.201], [6.155, 46.212], [6.134, 46.187]]


def sites(header, *cells):
    """A CSV file of three places, with these further columns."""
    return f"lat,lon,{header}\n" + "".join(f"{place},{own}\n" for place, own in zip(PLACES, cells, strict=True))


def read(path, keys="{}", **options):
    return read_users(path, build(UserSettings, yaml.safe_load(keys) if isinstance(keys, str) else keys), **options)


def written(folder, text):
    path = folder / ("users.geojson" if text.startswith("{") else "users.csv")
    path.write_text(text, encoding="utf-8")
    return path


def answers(path, *values):
    """The keys that the question about this file offers, in its order. `values` fill in what each leaves open."""

    def filled(value, unused):
        if isinstance(value, dict):
            return {key: filled(each, unused) for key, each in value.items()}
        return next(unused, None) if value is OPEN else value

    with pytest.raises(Question) as asked:
        read(path)
    return [filled(answer, iter(values)) for answer in asked.value.answers.values()]
