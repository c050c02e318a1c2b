"""Runs methods by cases by seeds, and makes the tables and tests. Optimizers and policies share it."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import combinations
from typing import NamedTuple

import numpy as np

from uav_placement.model.arrays import Floats
from uav_placement.study import plots
from uav_placement.study import statistics as tests
from uav_placement.study.cases import Case
from uav_placement.study.findings import Findings
from uav_placement.study.plots import Runs
from uav_placement.study.runner import Record, Runner, Task
from uav_placement.study.tables import Table
from uav_placement.study.trials import column

Tasks = Mapping[Case, Mapping[str, Sequence[Task]]]  # by case and method, one for each seed
_INTERVAL = "Each ± is a 95 % confidence interval of the mean."
_TEST = "by Wilcoxon's test with Holm's correction, at p < 0.05"


class Measure(NamedTuple):
    heading: str
    digits: int
    scale: float = 1.0
    sign: int = 0  # 1 if more is better, and -1 if less is; with 0 it is not tested

    def cell(self, sample: Floats) -> str:
        return tests.mean_and_interval(sample, self.digits, self.scale)


@dataclass
class Terms:
    """What the methods of one case were given."""

    budget: str
    unequal: dict[str, str] = field(default_factory=dict)  # by method, how its budget differed
    may_have_had_less: bool = False  # if so, it shows nothing to beat that method
    own_units: set[str] = field(default_factory=set)  # the methods whose evaluations are not plans scored
    doubts: list[str] = field(default_factory=list)  # sentences without which a result would mislead
    labels: Mapping[str, str] = field(default_factory=dict)  # what is shown in place of a method's name

    def label(self, name: str) -> str:
        return self.labels.get(name, name)

    def marked(self, label: str) -> str:
        return self.label(label) + "†" * (label in self.unequal)

    @property
    def caveat(self) -> str:
        reasons = "; ".join(f"{self.label(label)} {reason}" for label, reason in self.unequal.items())
        return _sentences(f"† The budgets were not equal: {reasons}." if reasons else "", *self.doubts)


class Comparison:
    """`method` is "optimizer" or "policy". The first of `ranked_by` that a case has puts its methods in order."""

    def __init__(
        self,
        method: str,
        seeds: Sequence[int],
        results: Mapping[str, Measure],
        costs: Mapping[str, Measure],
        ranked_by: Sequence[str],
        labels: Mapping[str, str] | None = None,
    ) -> None:
        self.labels = dict(labels or {})
        self._method, self._seeds, self._ranked_by = method, seeds, ranked_by
        self._results, self._costs, self._measures = results, costs, {**results, **costs}
        self._scores: dict[Case, tuple[str, dict[str, Floats], Terms]] = {}
        self.findings = Findings("Comparison", [f"Seeds {seeds[0]} to {seeds[-1]}."])
        self.findings.remarks += [f'"{label}" stands for {name}.' for name, label in self.labels.items()]
        self.findings.sheets = {"runs": [], "summary": [], "tests": []}

    def run(self, runner: Runner, tasks: Tasks) -> dict[Case, Runs]:
        flat = [task for methods in tasks.values() for each in methods.values() for task in each]
        records = iter(runner.run("Comparing", flat))
        return {
            case: {label: [next(records) for _ in each] for label, each in methods.items()}
            for case, methods in tasks.items()
        }

    def report(self, case: Case, all_runs: Runs, terms: Terms) -> Runs:
        """Adds the case's rows and tables. Returns the runs that count."""
        if case.link not in ("", case.whole_link):
            self.findings.remarks.append(f"With the options in {case.name}, {case.link} is {case.whole_link}.")
        for label, records in all_runs.items():
            for seed, record in zip(self._seeds, records, strict=True):
                self._add_run(case, label, seed, record, terms)
        if not (runs := self._complete(case, all_runs)):
            return runs
        samples = {
            figure: {label: column(records, figure) for label, records in runs.items() if _have(records, figure)}
            for figure in self._measures
        }
        samples = {figure: by_method for figure, by_method in samples.items() if by_method}
        ranked_by = next(figure for figure in self._ranked_by if len(samples.get(figure, ())) == len(runs))
        labels = _in_order(samples[ranked_by])
        self._scores[case] = ranked_by, samples[ranked_by], terms
        self.findings.sheets["summary"] += [
            {**case.columns, self._method: label, "figure": figure, "mean": by_method[label].mean()}
            | {"half_interval": tests.half_interval(by_method[label]), "equal_budget": label not in terms.unequal}
            for label in labels
            for figure, by_method in samples.items()
            if label in by_method
        ]
        tested = {
            figure: self._test(case.columns, figure, by_method, self._measures[figure].sign, terms)
            for figure, by_method in samples.items()
            if figure == ranked_by or self._measures[figure].sign
            if len(by_method) == len(runs) > 1 and len(self._seeds) > 1
        }
        winners = {figure: each.winner for figure, each in tested.items() if each.winner}
        self._add_tables(case, labels, samples, winners, terms)
        if ranked_by in tested:
            title = f"{case.title}: tests of {self._measures[ranked_by].heading.removesuffix(' (%)').lower()}"
            self.findings.tables.append(tested[ranked_by].table(title, f"{case.stem}-tests", self._method, terms))
        return runs

    def finished(self) -> Findings:
        """With a table, a figure and tests over all the cases, if there are several."""
        if len(self._scores) < 2:
            return self.findings
        names = {"Mission": [case.mission_label for case in self._scores]}
        if any(case.link for case in self._scores):
            names = (names if len(set(names["Mission"])) > 1 else {}) | {"Link": [c.link_label for c in self._scores]}
        cases = " and ".join(f"{heading.lower()}s" for heading in names)
        terms, every = Terms("", labels=self.labels), [scores for _, scores, _ in self._scores.values()]
        for case, (_, _, own) in self._scores.items():
            terms.unequal |= dict.fromkeys(own.unequal, f"had another budget on some {cases}")
            terms.doubts += [f"{case.title}: {doubt}" for doubt in own.doubts]
            terms.may_have_had_less |= own.may_have_had_less
        labels = list(dict.fromkeys(label for scores in every for label in _in_order(scores)))
        self._add_overview(f"All {cases}", names, labels, terms)
        # Cases may share a seed's crowd, so they are not independent samples. The seeds are.
        shared = [label for label in labels if all(label in scores for scores in every)]
        if len(shared) > 1 and len(self._seeds) > 1:
            means = {label: np.mean([scores[label] for scores in every], axis=0) for label in shared}
            where = {"mission": "all missions", "link": "all links" * ("Link" in names)}
            tested = self._test(where, "mean", means, 1, terms)
            title = f"All {cases}: tests of each seed's mean"
            self.findings.tables.append(tested.table(title, "all-tests", self._method, terms))
        return self.findings

    def _add_overview(self, title: str, names: Mapping[str, list[str]], labels: Sequence[str], terms: Terms) -> None:
        """`names` has the first columns, with a row for each case."""
        rows, groups = [], []
        for cells, (figure, scores, _) in zip(zip(*names.values(), strict=True), self._scores.values(), strict=True):
            measure = self._measures[figure]
            means = (measure.cell(scores[label]) if label in scores else "" for label in labels)
            rows.append([*cells, measure.heading, *means])
            samples = {terms.marked(label): measure.scale * sample for label, sample in scores.items()}
            groups.append((" on ".join(cells), measure.heading, samples))
        methods = list(map(terms.marked, labels))
        note = _sentences(_INTERVAL * (len(self._seeds) > 1), terms.caveat)
        self.findings.tables.append(Table(title, [*names, "Figure", *methods], rows, note, "all"))
        self.findings.pictures["all"] = plots.side_by_side(groups, methods)

    def _add_run(self, case: Case, label: str, seed: int, record: Record, terms: Terms) -> None:
        run = {**case.columns, self._method: label, "seed": seed}
        status = {"failed": "error" in record, "equal_budget": label not in terms.unequal}
        remark = record.get("error") or "; ".join(record["notes"])
        self.findings.sheets["runs"].append(run | record.get("figures", {}) | status | {"notes": remark})
        for uavs, worst in record.get("front", ()):
            point = {"uavs": int(uavs), "worst_dissatisfaction": worst}
            self.findings.sheets.setdefault("fronts", []).append(run | point)

    def _complete(self, case: Case, runs: Runs) -> Runs:
        """The methods with no failed run. A mean over the seeds that happened to work would flatter the others."""
        failed = {label: [each["error"] for each in records if "error" in each] for label, records in runs.items()}
        for label, errors in failed.items():
            if errors:
                self.findings.failures += len(errors)
                remark = f"{case.title}: {label} is left out, as {len(errors)} of its runs failed: {errors[0]}"
                self.findings.remarks.append(remark)
        return {label: records for label, records in runs.items() if not failed[label]}

    def _add_tables(
        self,
        case: Case,
        labels: Sequence[str],
        samples: Mapping[str, Mapping[str, Floats]],
        winners: Mapping[str, str],
        terms: Terms,
    ) -> None:
        def cell(figure: str, label: str) -> str:
            text = self._measures[figure].cell(samples[figure][label]) if label in samples[figure] else ""
            return f"({text})" if figure == "evaluations" and label in terms.own_units else text

        def add(title: str, name: str, figures: Iterable[str], *notes: str) -> None:
            shown = [figure for figure in figures if figure in samples]
            bold = [(labels.index(winners[each]), place) for place, each in enumerate(shown, 1) if each in winners]
            header = [self._method.capitalize(), *(self._measures[figure].heading for figure in shown)]
            rows = [[terms.marked(label), *(cell(figure, label) for figure in shown)] for label in labels]
            key = f"Bold is better than all the others, {_TEST}." * bool(bold)
            note = _sentences(*notes, key, terms.caveat)
            self.findings.tables.append(Table(title, header, rows, note, f"{case.stem}-{name}", bold))

        count = len(self._seeds)
        sample = f"Means over {count} seeds. {_INTERVAL}" if count > 1 else "One seed."
        if count > 1 and not any(each.generate and each.generate.seed is None for each in case.mission.users):
            sample += " Every seed has the same users, so the intervals and tests hold for these users only."
        add(case.title, "results", self._results, terms.budget, sample)
        units = "Evaluations in brackets are a method's own units of work." * bool(terms.own_units & set(labels))
        add(f"{case.title}: what a run used", "costs", self._costs, terms.budget, units)

    def _test(
        self, where: Mapping[str, str], figure: str, samples: Mapping[str, Floats], sign: int, terms: Terms
    ) -> "_Tests":
        tested = _Tests({label: (sign or 1) * sample for label, sample in samples.items()}, terms)
        self.findings.sheets["tests"] += [{**where, "figure": figure} | row for row in tested.rows(terms)]
        return tested


class _Tests:
    """Of one figure, for which more is better."""

    def __init__(self, scores: Mapping[str, Floats], terms: Terms) -> None:
        self._labels = _in_order(scores)
        self._table = table = np.column_stack([scores[label] for label in self._labels])
        self._pairs = list(combinations(range(len(scores)), 2))
        plain, nemenyi = [tests.wilcoxon_p(table[:, a], table[:, b]) for a, b in self._pairs], tests.nemenyi_p(table)
        self._p = {"wilcoxon": np.array(plain), "wilcoxon_holm": tests.holm(plain)}
        self._p["nemenyi"] = np.array([nemenyi[pair] for pair in self._pairs])
        self._friedman = tests.friedman(table) if len(scores) > 2 else None
        # The test is two-sided, and one large gain can lift the mean of a method that mostly loses.
        is_clear = all(
            p < tests.SIGNIFICANCE and np.median(table[:, 0] - table[:, other]) >= 0
            for (one, other), p in zip(self._pairs, self._p["wilcoxon_holm"], strict=True)
            if one == 0
        )
        is_fair = not terms.may_have_had_less and self._labels[0] not in terms.unequal
        self.winner = self._labels[0] if is_clear and is_fair else ""

    def rows(self, terms: Terms) -> Iterable[dict[str, object]]:
        if self._friedman:
            is_equal = not terms.unequal.keys() & self._labels
            yield {"test": "friedman", "one": "", "other": "", "p": self._friedman[1], "equal_budget": is_equal}
        for index, pair in enumerate(self._pairs):
            one, other = (self._labels[each] for each in pair)
            is_equal = not terms.unequal.keys() & {one, other}
            for test, p in self._p.items():
                yield {"test": test, "one": one, "other": other, "p": p[index], "equal_budget": is_equal}

    def table(self, title: str, name: str, method: str, terms: Terms) -> Table:
        seeds, count = self._table.shape
        shown = np.full((count, count), "", dtype=object)
        for index, (one, other) in enumerate(self._pairs):
            shown[one, other] = f"{self._p['wilcoxon_holm'][index]:.2g}"
            shown[other, one] = f"{self._p['nemenyi'][index]:.2g}"
        ranks = tests.mean_ranks(self._table)
        rows = [
            [f"{row + 1}. {terms.marked(label)}", f"{ranks[row]:.2f}", *shown[row]]
            for row, label in enumerate(self._labels)
        ]
        winner = terms.label(self.winner)
        verdict = f"{winner} is better than all the others." if winner else "None is shown to be the best."
        if seeds < (least := tests.least_seeds(len(self._pairs))):
            verdict += f" To show that among {count} methods takes at least {least} seeds."
        note = _sentences(
            "p by Wilcoxon's test with Holm's correction above the diagonal, and by Nemenyi's below.",
            "Friedman's statistic is {:.1f}, with p = {:.2g}.".format(*self._friedman) if self._friedman else "",
            verdict,
            terms.caveat,
        )
        return Table(title, [method.capitalize(), "Mean rank", *map(str, range(1, count + 1))], rows, note, name)


def _have(records: Sequence[Record], figure: str) -> bool:
    return all(record["figures"].get(figure) is not None for record in records)


def _in_order(scores: Mapping[str, Floats]) -> list[str]:
    return sorted(scores, key=lambda label: -scores[label].mean())


def _sentences(*texts: str) -> str:
    return " ".join(filter(None, texts))
