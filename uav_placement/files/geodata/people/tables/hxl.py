"""The tags of the Humanitarian Exchange Language, such as `#affected +idps +ind`, in a row under the header."""

import re
from collections.abc import Sequence

_TAG = re.compile(r"#[A-Za-z]\w*(\s*\+[A-Za-z]\w*)*")


def is_tag(cell: str) -> bool:
    return bool(_TAG.fullmatch(cell))


def is_tag_row(cells: Sequence[str]) -> bool:
    """Columns may go without a tag, and a few tags may be mistyped."""
    tags = sum(map(is_tag, cells))
    return tags >= 2 and tags > sum(map(bool, cells)) / 2


def tags_among(cells: Sequence[str]) -> list[str]:
    return [cell if is_tag(cell) else "" for cell in cells]


def parts_of(tag: str) -> tuple[str, set[str]]:
    """The hashtag and its attributes."""
    hashtag, *attributes = re.findall(r"\w+", tag.lower())
    return hashtag, set(attributes)
