"""The fleet's coverage over a flight of any length, in a bounded number of points."""

_MOST_POINTS = 400


class CoverageHistory:
    """Each point is a time and the least coverage in the step that it begins, so that thinning hides no dip."""

    def __init__(self) -> None:
        self.points: list[tuple[float, float | None]] = []
        self._step_s = 1.0

    def add(self, time_s: float, coverage: float | None) -> None:
        """None is unknown."""
        share = None if coverage is None else round(coverage, 3)
        if self.points and time_s - self.points[-1][0] < self._step_s:
            began_s, least = self.points[-1]
            self.points[-1] = (began_s, _least(least, share))
            return
        if len(self.points) == _MOST_POINTS:
            pairs = zip(self.points[::2], self.points[1::2], strict=True)
            self.points = [(began_s, _least(first, second)) for (began_s, first), (_, second) in pairs]
            self._step_s *= 2
        self.points.append((round(time_s, 1), share))


def _least(*shares: float | None) -> float | None:
    return min((share for share in shares if share is not None), default=None)
