"""Frames and pictures. Their libraries load only when one is asked for."""

import io
import warnings
from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, Any

from uav_placement.model.errors import RunError

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame


def frame(table: Any, **options: Any) -> "DataFrame":
    try:
        from pandas import DataFrame
    except ImportError:
        raise RunError("data frames need the notebook extra: pip install 'uav_placement[notebook]'") from None
    return DataFrame(table, **options)


class Drawn(ABC):
    """A notebook shows it as a picture, in which no text of a user's can be taken for markup."""

    @abstractmethod
    def figure(self) -> "Figure": ...

    def _repr_png_(self) -> bytes:
        picture = io.BytesIO()
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph")  # a name in a script that the font lacks
            self.figure().savefig(picture, format="png", dpi=80)
        return picture.getvalue()
