"""The words in a column's name, and names and counts as messages write them."""

import json
import re
import unicodedata
from collections.abc import Sequence


def words(name: str) -> list[str]:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z][a-z]|E7)", " ", name).replace("bit/s", "bit").replace("b/s", "bps")
    plain = "".join(letter for letter in unicodedata.normalize("NFKD", spaced) if not unicodedata.combining(letter))
    return re.findall(r"[^\W_]+", plain.casefold())


def listing(names: Sequence[str]) -> str:
    return ", ".join(f"'{name[:40]}'" for name in names[:12]) + (", ..." if len(names) > 12 else "")


def as_yaml(value: object) -> str:
    """For advice that can be pasted into a mission."""
    return json.dumps(value, ensure_ascii=False)


def counted(count: float, one: str, several: str = "") -> str:
    """Such as "1,400 people"."""
    number = f"{count:,.0f}"
    return f"{number} {one}" if number == "1" else f"{number} {several or one + 's'}"


def head_count(people: float) -> str:
    return counted(people, "person", "people")
