"""Colours that every view shares. Served and unserved differ for colour-blind eyes too."""

SERVED = "#0b8f6a"
UNSERVED = "#e0561d"
UAV = "#1f6fd0"
TROUBLED_UAV = "#c2189b"
BACKHAUL = "#8a5cc7"
NO_FLY = "#d62839"
AREA = "#6b7683"
PATH = "#c99700"
NO_ROOM = "#8c1a2a"
SHADOW = "#2e2447"
BUILDING = "#d9c7ab"
CONTOUR = "#85683f"
SUNLIT_GROUND = "#fffdf4"
TERRAIN = "#c4c7ad"


def as_css() -> str:
    """Each colour as a custom property, under its name in lower case."""
    properties = "".join(f"--{name.lower()}:{value};" for name, value in globals().items() if name.isupper())
    return f":root{{{properties}}}"
