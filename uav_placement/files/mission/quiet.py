"""Reading a file that the same command reads once more."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def without_notes() -> Iterator[None]:
    """So that each note is given once, by the other reading."""
    logger = logging.getLogger("uav_placement.files")
    was_disabled, logger.disabled = logger.disabled, True
    try:
        yield
    finally:
        logger.disabled = was_disabled
