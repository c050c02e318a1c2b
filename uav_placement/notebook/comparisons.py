"""The public `compare` and `read_comparison`."""

import html
import math
from collections.abc import Iterable, Mapping, Sequence
from numbers import Integral, Real
from pathlib import Path
from typing import TYPE_CHECKING, Any

from uav_placement.files.mission import Mission
from uav_placement.model.errors import InputError
from uav_placement.notebook.showing import frame
from uav_placement.study.findings import Findings

if TYPE_CHECKING:
    from pandas import DataFrame

_Names = str | Sequence[str]


def _sheet(name: str) -> property:
    def read(comparison: "Comparison") -> "DataFrame":
        return frame(comparison._findings.sheets.get(name, []))

    return property(read, doc=f"{name}.csv, with no rows if the study has no such file")


class Comparison:
    """A finished study, with a frame for each of its CSV files."""

    runs, summary, tests, fronts = map(_sheet, ("runs", "summary", "tests", "fronts"))

    def __init__(self, directory: Path) -> None:
        self.directory, self._findings = directory, Findings.read(directory)
        self.remarks, self.failures = self._findings.remarks, self._findings.failures

    def __repr__(self) -> str:
        return "\n\n".join([*self.remarks, *(table.markdown() for table in self._findings.tables)])

    def _repr_html_(self) -> str:
        remarks = "".join(f"<p>{html.escape(remark)}</p>" for remark in self.remarks)
        tables = "".join(table.html() for table in self._findings.tables)
        return f'<div class="tex2jax_ignore mathjax_ignore">{remarks}{tables}</div>'  # a name's $ starts no formula


def compare(
    missions: str | Path | Mission | Sequence[str | Path | Mission],
    *,
    optimizers: _Names = (),
    policies: _Names = (),
    links: _Names = (),
    labels: Mapping[str, str] | None = None,
    seeds: int = 10,
    first_seed: int = 0,
    evaluations: int | None = None,
    time_limit_s: float | None = None,
    duration_s: float | None = None,
    out: str | Path = "comparison",
    jobs: int | None = None,
    dask: str | None = None,
) -> Comparison:
    """As the command `compare`. It writes the same files into `out`, and resumes from there."""
    from uav_placement.study.compare import prepare
    from uav_placement.study.runner import Runner

    for name, count in {"seeds": seeds, "evaluations": evaluations, "jobs": jobs}.items():
        if count is not None and not (isinstance(count, Integral) and count > 0):
            raise InputError(f"{name}: expected a whole number above 0, got {count!r}")
    for name, span_s in {"time_limit_s": time_limit_s, "duration_s": duration_s}.items():
        if span_s is not None and not (isinstance(span_s, Real) and 0 < span_s < math.inf):
            raise InputError(f"{name}: expected a number above 0, got {span_s!r}")
    methods = _as_list(optimizers), _as_list(policies), _as_list(links)
    if wrong := [each for names in methods for each in names if not isinstance(each, str)]:
        raise InputError(f"{wrong[0]!r} is not a name; other processes must find a method by its name or its file")
    if not isinstance(labels := labels or {}, Mapping):
        raise InputError(f"labels: expected a dictionary, as in {{'pso': 'Swarm'}}, got {labels!r}")
    chosen_seeds = range(first_seed, first_seed + seeds)
    study = prepare(_as_list(missions), *methods, chosen_seeds, evaluations, time_limit_s, duration_s, labels)
    with Runner(Path(out), jobs or -1, dask) as runner:
        study(runner).write(runner.folder)
    return read_comparison(out)


def read_comparison(directory: str | Path) -> Comparison:
    """What `compare`, `tune` or `reproduce` wrote into `--out`."""
    return Comparison(Path(directory).absolute())


def _as_list(given: Any) -> list[Any]:
    return list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
