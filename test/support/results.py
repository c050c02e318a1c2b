"""Reads the topics of results as another program would, with nothing from the package."""

from functools import partial

import numpy as np
from sensor_msgs.msg import PointField

_TYPES = {PointField.INT32: "<i4", PointField.FLOAT32: "<f4", PointField.FLOAT64: "<f8"}


class Newest(dict):
    """The last message of each topic."""

    def __init__(self, node, kinds, qos=1):
        for topic, kind in kinds.items():
            node.create_subscription(kind, topic, partial(self.__setitem__, topic), qos)

    def figures(self, topic):
        message = self.get(topic)
        return message and dict(zip(message.layout.dim[0].label.split(","), message.data, strict=True))

    def rows(self, topic):
        statuses = self[topic].status if topic in self else []
        return [
            {"name": each.name, "message": each.message} | {pair.key: pair.value for pair in each.values}
            for each in statuses
        ]

    def alarms(self):
        statuses = self["fleet/alarms"].status if "fleet/alarms" in self else []
        return {(each.hardware_id, each.name, each.level) for each in statuses}

    def points(self, *names):
        if not (cloud := self.get("coverage/users")):
            return []
        read = {each.name: (_TYPES[each.datatype], cloud.data, each.offset, cloud.point_step) for each in cloud.fields}
        return list(zip(*(np.ndarray(cloud.width, *read[name]).tolist() for name in names), strict=True))
