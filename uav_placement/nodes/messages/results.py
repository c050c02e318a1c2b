"""A flight's results in standard messages that other programs read without parsing JSON or English."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from geometry_msgs.msg import Point, Pose, PoseArray
from std_msgs.msg import Float64MultiArray, Header, MultiArrayDimension, MultiArrayLayout

from uav_placement.files.terminal import printable
from uav_placement.model.arrays import Point3


class Entry(NamedTuple):
    """A `DiagnosticStatus` before it is built, which is cheap to compare."""

    name: str
    message: str
    values: Mapping[str, float | str]
    level: Any = DiagnosticStatus.OK
    hardware_id: str = ""


def entries(header: Header, rows: Iterable[Entry]) -> DiagnosticArray:
    statuses = [
        DiagnosticStatus(
            level=row.level,
            name=printable(row.name),
            message=printable(row.message),
            hardware_id=printable(row.hardware_id),
            values=[KeyValue(key=key, value=printable(str(value))) for key, value in row.values.items()],
        )
        for row in rows
    ]
    return DiagnosticArray(header=header, status=statuses)


def poses(header: Header, points: Iterable[Point3]) -> PoseArray:
    return PoseArray(
        header=header, poses=[Pose(position=Point(x=float(x), y=float(y), z=float(z))) for x, y, z in points]
    )


def labelled(figures: Mapping[str, float]) -> Float64MultiArray:
    """Its label has the names, with commas between them."""
    label = ",".join(printable(name).replace(",", " ") for name in figures)
    layout = MultiArrayLayout(dim=[MultiArrayDimension(label=label, size=len(figures), stride=len(figures))])
    return Float64MultiArray(layout=layout, data=list(map(float, figures.values())))
