"""What a comparison runs on: missions, each on its own link or on each of several."""

import re
from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, field, fields
from functools import partial
from pathlib import Path
from typing import Any

from uav_placement.files.mission import Mission, load_mission
from uav_placement.files.text import without_notes
from uav_placement.model.errors import InputError
from uav_placement.model.plug_ins import name_and_options
from uav_placement.model.radio.link_model import LinkModel
from uav_placement.model.radio.links import link_classes
from uav_placement.model.radio.radio_settings import RadioSettings


@dataclass(frozen=True, eq=False)
class Case:
    mission: Mission
    name: str  # of the mission, which no other has
    link: str = ""  # as the user wrote it, if it replaces the mission's
    labels: Mapping[str, str] = field(default_factory=dict)  # what tables and figures show in place of a name

    @property
    def whole_link(self) -> str:
        """With those of the link's own options that come from the mission."""
        radio = self.mission.radio
        if not self.link:
            return radio.link
        given = name_and_options(self.link, "--links")[1]
        own_keys = link_classes().get(radio.link, LinkModel).own_keys  # a plug-in has only `options`
        own = {key: value for key in own_keys if (value := getattr(radio, key)) is not None}
        own |= {} if "options" in given else radio.options
        return with_options(self.link, {key: value for key, value in own.items() if key not in given})

    @property
    def mission_label(self) -> str:
        return self.labels.get(self.name, self.name)

    @property
    def link_label(self) -> str:
        return self.link and self.labels.get(self.link, self.whole_link)

    @property
    def title(self) -> str:
        return f"{self.mission_label} on {self.link_label}" if self.link else self.mission_label

    @property
    def stem(self) -> str:
        """For the names of files."""
        return _plain(f"{self.name}-{self.link}" if self.link else self.name)

    @property
    def columns(self) -> dict[str, str]:
        return {"mission": self.name, "link": self.whole_link}


def load_cases(missions: Sequence[str | Path | Mission], links: Sequence[str] = ()) -> list[Case]:
    cases: list[Case] = []
    sources = {id(each) if isinstance(each, Mission) else Path(each): each for each in missions}
    for source in sources.values():
        name = _plain(source.path.stem if isinstance(source, Mission) else Path(source).stem)
        while any(case.name == name for case in cases):
            name += "_"
        if isinstance(source, Mission) and links:
            raise InputError("links: give each mission as the path of its file, which is read again for each link")
        if not links:
            cases.append(Case(source if isinstance(source, Mission) else load_mission(source), name))
        for index, text in enumerate(listed(links)):
            assert not isinstance(source, Mission)
            try:
                with without_notes() if index else nullcontext():
                    cases.append(Case(_load_on(source, *name_and_options(text, "--links")), name, text))
            except InputError as error:
                raise InputError(f"with the link {text}: {error}") from None
    return cases


def listed(texts: Sequence[str]) -> list[str]:
    """Each text is one name with options, or several plain names with commas between them."""
    return list(dict.fromkeys(each for text in texts for each in ([text] if ":" in text else text.split(","))))


def with_options(text: str, options: Mapping[str, Any]) -> str:
    more = ",".join(f"{key}={value}".removesuffix(".0" * isinstance(value, float)) for key, value in options.items())
    return f"{text}{',' if ':' in text else ':'}{more}" if more else text


def _load_on(path: str | Path, link: str, options: dict[str, Any]) -> Mission:
    try:
        return load_mission(path, edit=partial(_on_link, link, options))
    except InputError as error:
        if "has its own path loss" not in str(error) or "environment" in options:  # only loading a plug-in shows that
            raise
        return _load_on(path, link, options | {"environment": None})


def _on_link(link: str, options: dict[str, Any], keys: dict[str, Any]) -> dict[str, Any]:
    """A mission's keys, without those that only another link takes. An unknown option is a plug-in's own."""
    radio = keys.get("radio") or {}
    if not isinstance(radio, dict):
        return keys
    foreign = {key for name, other in link_classes().items() if name != link for key in other.own_keys}
    if link != radio.get("link"):
        foreign.add("options")
    radio = {key: value for key, value in radio.items() if key not in foreign} | {"link": link}
    known = {each.name for each in fields(RadioSettings)}
    if own := {key: value for key, value in options.items() if key not in known and link not in link_classes()}:
        radio["options"] = radio["options"] | own if isinstance(radio.get("options"), dict) else own
    return keys | {"radio": radio | {key: value for key, value in options.items() if key not in own}}


def _plain(name: str) -> str:
    return re.sub(r"[^\w.-]", "_", name)
