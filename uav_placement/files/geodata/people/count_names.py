"""What a column's name, or its HXL tag, says about whether it counts people."""

import re
from enum import Enum, auto

from uav_placement.files.geodata.people.tables.hxl import is_tag, parts_of
from uav_placement.files.geodata.people.wording import words


class Meaning(Enum):
    PEOPLE = auto()  # everybody: "Number of individuals"
    GROUP = auto()  # people, but perhaps not all: "Total IDPs"
    PART = auto()  # surely not all: "Female", "pop_0_4"
    HOUSEHOLDS = auto()
    UNKNOWN = auto()
    UNLIKELY = auto()  # "Population density"
    OTHER = auto()  # "Altitude"


def _set(text: str) -> set[str]:
    return set(text.split())


# Whole names that need no look at the values. The first line that fits counts.
_OUTRIGHT = (
    _set("weight weights"),
    _set("people persons population pop headcount personen einwohner gewicht poids personnes personas"),
    _set("users usercount numusers nusers numberofusers"),
    _set("individuals"),
    _set("count anzahl"),
)
COMMONEST = _set("people persons population pop")
_PEOPLE = COMMONEST | _set(
    "individuals ind indiv individus individuos headcount inhabitants residents occupants habitants habitantes "
    "personnes personas pessoas personen einwohner bewohner poblacion populacao popolazione bevolkerung "
    "totpop poptot totalpop poptotal 人数 人口 население"
)
_GROUPS = _set(
    "idp idps pdi pdis refugees returnees migrants evacuees displaced deplaces refugies desplazados refugiados "
    "refugee returnee migrant beneficiaries attendees"
)
_HOUSEHOLDS = _set("household households hh hhs family families menage menages familles hogares familias haushalte")
_MEMBERS = _set("size members taille")
SEXES = _set("male males female females m f")
_PARTS = SEXES | _set(
    "men women boys girls child children infants adolescents adults youth elderly under over plus age aged ages "
    "disabled pregnant hommes femmes enfants hombres mujeres ninos manner frauen kinder"
)
_FILLERS = _set(
    "total tot number num no nb nbr n of the all count est estimate estimated nombre numero de d anzahl sum"
)
_QUALIFIERS = _set("affected present current registered living host in at on site camp area adm admin round level")
_OF_MEMBERS = _HOUSEHOLDS | _MEMBERS | _FILLERS | {"du"}
_RATIOS = _set(
    "density dens share percent percentage pct perc per rate ratio avg average mean median growth change km2"
)
_LABELS = _set("id name type code pcode rank class category zone error accuracy")
_OTHER_QUANTITIES = _LABELS | _set(
    "x y lat lon lng long latitude longitude east north easting northing altitude alt elevation elev ele height hae "
    "msl amsl agl depth hohe floor level area sqkm sqm ha length leng perimeter distance dist radius speed velocity "
    "vx vy heading bearing course azimuth yaw acc precision hdop vdop pdop sat sats satellites fix rssi rsrp rsrq "
    "sinr snr signal dbm db frequency channel pci battery temperature temp humidity pressure time timestamp date "
    "year month week day hour round wave fid gid oid objectid uid uuid geoid fips index idx row zip zipcode postcode "
    "postal phone tel adm admin score rating priority severity status cluster price cost usd kg km ft mbps kbps "
    "opacity stroke marker latency jitter delay cqi mcs pathloss tx rx ssid bssid cellid imsi imei msisdn soc voltage "
    "theta phi angle storey plz seq sequence"
)
# Alone, each of these mostly says which one, and not how many.
_PLACES_AND_SETS = _set("building room cell sector group team block district ward tract mobile")
_COUNTING = _PEOPLE | _GROUPS | _set("members count total size")
_PEOPLE_TAGS = _set("population affected inneed targeted reached")
_OTHER_TAGS = re.compile(r"geo|date|adm\d|loc|country|region|org|sector|meta|contact|status|severity|currency")
_WHOLE_ATTRIBUTES = _set("ind total num all value est")
_GROUP_ATTRIBUTES = _GROUPS | _set("host noncamp camp")
_YEAR = re.compile(r"y?(19|20)\d\d")
_AGE_BAND = re.compile(r"(?<!\d)\d\d?([-–_ ]|to| to )\d\d?(?!\d)|\d\+|[<>] ?\d")
_HIGH_RESOLUTION_GRID = re.compile(r"[a-z]{3}_general_20\d\d")  # Meta's population maps, by country


def outright_rank(name: str) -> int | None:
    """Lower is surer."""
    joined = "".join(words(name))
    return next((rank for rank, names in enumerate(_OUTRIGHT) if joined in names), None)


def names_people(name: str) -> bool:
    tag = name if is_tag(name) else ""
    return outright_rank(name) is not None or meaning_of(name, tag) in (Meaning.PEOPLE, Meaning.GROUP)


def hints_at_a_count(name: str) -> bool:
    return not _COUNTING.isdisjoint(terms(name))


def is_people_tag(tag: str) -> bool:
    return bool(tag) and parts_of(tag)[0] in _PEOPLE_TAGS


def terms(name: str) -> list[str]:
    """Its words and its numbers: POP20 is two."""
    return [term for word in words(name.replace("%", " percent ")) for term in re.findall(r"km2|\d+|\D+", word)]


def meaning_of(name: str, tag: str = "") -> Meaning:
    if is_people_tag(tag):
        return _meaning_of_tag(*parts_of(tag))
    if tag and _OTHER_TAGS.fullmatch(parts_of(tag)[0]):
        return Meaning.OTHER
    if _HIGH_RESOLUTION_GRID.fullmatch(name):
        return Meaning.PEOPLE
    said = {term for term in terms(name) if not term.isdigit()}
    has_people = bool(said & (_PEOPLE | _GROUPS))
    if said & _RATIOS or said == {"z"}:  # a grid's XYZ file has its people under z
        return Meaning.UNLIKELY if has_people or said <= {"z", "density"} else Meaning.OTHER
    if said & _LABELS or (not has_people and (said & _OTHER_QUANTITIES or said == {"age"})):
        return Meaning.OTHER
    if said & _HOUSEHOLDS and not said & _PARTS:
        are_members = said & _MEMBERS and said <= _OF_MEMBERS
        return Meaning.GROUP if are_members or (said & COMMONEST and "in" in said) else Meaning.HOUSEHOLDS
    if said & (_PARTS if has_people or len(said) == 1 else _PARTS - {"m", "f"}):
        return Meaning.PART
    if has_people:
        return _meaning_with_people(name, said)
    if len(said) == 1 and said <= _PLACES_AND_SETS:
        return Meaning.UNLIKELY
    return Meaning.OTHER if "m" in said else Meaning.UNKNOWN  # metres


def _meaning_with_people(name: str, said: set[str]) -> Meaning:
    """Words that are not known may make it anything, as in "Latrines for IDPs"."""
    if _AGE_BAND.search(name):
        return Meaning.PART
    if said <= _PEOPLE | _FILLERS:
        return Meaning.PEOPLE
    if said <= _PEOPLE | _FILLERS | _GROUPS | _QUALIFIERS:
        return Meaning.GROUP
    is_short = len(words(name)) <= 4 and not said & (_OTHER_QUANTITIES - _QUALIFIERS)
    return Meaning.GROUP if is_short and COMMONEST & set(words(name)) else Meaning.UNKNOWN


def _meaning_of_tag(hashtag: str, attributes: set[str]) -> Meaning:
    narrowing = {each for each in attributes - _WHOLE_ATTRIBUTES if not _YEAR.fullmatch(each)}
    if narrowing & (_RATIOS | _LABELS):
        return Meaning.OTHER
    if narrowing & _HOUSEHOLDS:
        return Meaning.HOUSEHOLDS
    if narrowing - _GROUP_ATTRIBUTES:
        return Meaning.PART
    return Meaning.PEOPLE if hashtag == "population" and not narrowing else Meaning.GROUP
