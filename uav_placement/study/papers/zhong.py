"""Zhong et al.: Tables II and III, coverage by fleet size and environment (Figure 6), and transmit power (Figure 9).

Coverage is given by two rules: the cell rule of their GA (`ga_cells.py`), and their eq. 4, the evaluator's.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from matplotlib.axes import Axes

from uav_placement.model.arrays import Floats
from uav_placement.model.evaluator import evaluate
from uav_placement.model.radio.air_to_ground import ENVIRONMENTS
from uav_placement.model.radio.links.path_loss import PathLossLink
from uav_placement.model.scenario import Scenario
from uav_placement.optimizers.published.ga_cells import Cells
from uav_placement.optimizers.settings import PlannerSettings
from uav_placement.study import plots
from uav_placement.study.findings import Findings
from uav_placement.study.papers.presets import preset, seeds
from uav_placement.study.runner import Record, Runner
from uav_placement.study.statistics import mean_and_interval, percent
from uav_placement.study.tables import Table
from uav_placement.study.trials import column, seeded_scenario, trial


@dataclass(frozen=True)
class Size:
    runs: int
    generations: int
    fleet_sizes: tuple[int, ...]
    users: tuple[int, int, int] = (80, 200, 450)


SIZES = {"quick": Size(3, 500, (1, 2, 4, 7, 10)), "paper": Size(15, 17_000, tuple(range(1, 11)))}

_POSITION_ERROR_M = 5.0
_TABLE_II = {
    "ga": (99.2, 88.6, 75.3),
    "kmeans": (98.6, 82.3, 69.4),
    "branch_and_cut": (95.6, 83.1, 69.4),
    "greedy": (92.6, 79.1, 71.4),
    "random": (85.6, 72.1, 59.4),
    "auto": ("", "", ""),
}
_TABLE_III = {  # the error, the margin in metres, and the published coverage
    "No error": (0.0, 0.0, (99.2, 88.6, 75.3)),
    "Error up to 5 m": (_POSITION_ERROR_M, 0.0, (99.1, 88.5, 75.1)),
    "The same, with margin_m 5": (_POSITION_ERROR_M, _POSITION_ERROR_M, ("", "", "")),
}


def reproduce(runner: Runner, size: Size) -> Findings:
    findings = Findings("Zhong et al.", [f"{size.runs} runs; the GA has {size.generations:,} generations of 100."])
    findings.sheets["runs"] = []
    ga = PlannerSettings("ga", evaluations=100 * size.generations)
    cases = {
        users: [seeded_scenario(preset("zhong", users), seed) for seed in seeds(size.runs)] for users in size.users
    }
    _table_ii(findings, runner, cases, ga)
    _table_iii(findings, runner, cases, ga)
    figure, table = plots.panels(columns=2)
    _by_fleet_size(findings, runner, cases[size.users[0]], ga, size.fleet_sizes, table[0, 0])
    _transmit_power(findings, runner, cases, ga, table[0, 1])
    findings.pictures["zhong-fleet-and-power"] = figure
    return findings


def _solve_each(runner: Runner, title: str, scenarios: Sequence[Scenario], settings: PlannerSettings) -> list[Record]:
    pairs = zip(scenarios, seeds(len(scenarios)), strict=True)
    return runner.run_all(title, [trial(scenario, settings, seed) for scenario, seed in pairs])


def _header(user_counts: Iterable[int]) -> list[str]:
    return [heading for users in user_counts for heading in (f"{users} users: paper", "Cell rule", "Eq. 4")]


def _table_ii(findings: Findings, runner: Runner, cases: dict[int, list[Scenario]], ga: PlannerSettings) -> None:
    rows = []
    for name, published in _TABLE_II.items():
        settings = ga if name == "ga" else PlannerSettings(name, evaluations=1 if name == "random" else None)
        row = [name]
        for (users, scenarios), theirs in zip(cases.items(), published, strict=True):
            records = _solve_each(runner, f"Table II: {name}, {users} users", scenarios, settings)
            row += [str(theirs), *_both_rules(findings, f"Table II: {name}", scenarios, records)]
        rows.append(row)
    findings.tables.append(Table("Table II: coverage (%) with 10 UAVs", ["Optimizer", *_header(cases)], rows))


def _table_iii(findings: Findings, runner: Runner, cases: dict[int, list[Scenario]], ga: PlannerSettings) -> None:
    rows = []
    for name, (error_m, margin_m, published) in _TABLE_III.items():
        row = [name]
        for (users, scenarios), theirs in zip(cases.items(), published, strict=True):
            believed = [
                replace(_mislocated(scenario, error_m, seed), radio=replace(scenario.radio, margin_m=margin_m))
                for scenario, seed in zip(scenarios, seeds(len(scenarios)), strict=True)
            ]
            records = _solve_each(runner, f"Table III: {users} users", believed, ga)
            row += [str(theirs), *_both_rules(findings, f"Table III: {name}", scenarios, records)]
        rows.append(row)
    findings.tables.append(
        Table("Table III: the GA's coverage (%) of the true positions", ["Positions", *_header(cases)], rows)
    )


def _mislocated(scenario: Scenario, error_m: float, seed: int) -> Scenario:
    rng, users = np.random.default_rng([seed, 3]), scenario.users
    distances_m, bearings = rng.uniform(0, error_m, (len(users), 1)), rng.uniform(0, 2 * np.pi, len(users))
    xy = users.xy + distances_m * np.column_stack([np.cos(bearings), np.sin(bearings)])
    return replace(scenario, users=replace(users, xy=xy))


def _both_rules(findings: Findings, name: str, scenarios: Sequence[Scenario], records: Sequence[Record]) -> list[str]:
    """Coverage by the cell rule and by eq. 4. Circles that would overload a UAV shrink until they fit."""
    shares = []
    for scenario, record, seed in zip(scenarios, records, seeds(len(records)), strict=True):
        positions, cells = np.array(record["positions"]), Cells(scenario)
        is_ga = "cell_rule_coverage" in record["figures"]
        radii_m = _ga_radii_m(scenario, positions) if is_ga else _link(scenario).reach_m(positions[:, 2])
        by_cells = cells.judge(positions[None, :, :2], cells.fitting_radii(positions[:, :2], radii_m)[None])[0]
        shares.append((by_cells, evaluate(scenario, positions).coverage))
        findings.sheets["runs"].append(
            {"experiment": name, "users": len(scenario.users), "seed": seed}
            | {"cell_rule_coverage": by_cells, "coverage": shares[-1][1]}
        )
    return [percent(sample) for sample in np.transpose(shares)]


def _by_fleet_size(
    findings: Findings,
    runner: Runner,
    scenarios: list[Scenario],
    ga: PlannerSettings,
    counts: Sequence[int],
    axes: Axes,
) -> None:
    rows, own_urban = [], scenarios[0].radio.environment
    for name in ENVIRONMENTS:
        radio = replace(scenarios[0].radio, environment=own_urban if name == "urban" else ENVIRONMENTS[name])
        shares = []
        for count in counts:
            varied = [replace(scenario, radio=radio, count=count) for scenario in scenarios]
            shares.append(column(_solve_each(runner, f"{name}, {count} UAVs", varied, ga), "cell_rule_coverage"))
        rows.append([name, *(f"{100 * sample.mean():.1f}" for sample in shares)])
        plots.draw_mean(axes, counts, 100 * np.transpose(shares), name)
    axes.set(xlabel="UAVs", ylabel="Coverage of 80 users (%)", ylim=(0, 103), xticks=counts)
    axes.legend(frameon=False, fontsize=8)
    title = "Figure 6: the GA's coverage (%) of 80 users by the cell rule, by number of UAVs"
    findings.tables.append(Table(title, ["Environment", *map(str, counts)], rows))


def _transmit_power(
    findings: Findings, runner: Runner, cases: dict[int, list[Scenario]], ga: PlannerSettings, axes: Axes
) -> None:
    powers_dbm = []
    for users, scenarios in cases.items():
        records = _solve_each(runner, f"Power, {users} users", [replace(each, count=15) for each in scenarios], ga)
        runs = zip(scenarios, records, seeds(len(records)), strict=True)
        powers_dbm.append(
            [_mean_powers_dbm(scenario, np.array(each["positions"]), seed) for scenario, each, seed in runs]
        )
    rows = []
    for rule, by_users in zip(("Best elevation", "Fixed", "Random"), np.transpose(powers_dbm, (2, 0, 1)), strict=True):
        rows.append([rule, *map(mean_and_interval, by_users)])
        plots.draw_mean(axes, list(cases), by_users.T, rule)
    axes.set(xlabel="Users", ylabel="Transmit power (dBm)")
    axes.legend(frameon=False, title="Height", fontsize=8, title_fontsize=8)
    title = "Figure 9: mean least transmit power (dBm) of 15 UAVs"
    findings.tables.append(Table(title, ["Height", *(f"{users} users" for users in cases)], rows))


def _mean_powers_dbm(scenario: Scenario, positions: Floats, seed: int) -> list[float]:
    """At each cell's best height, at the one height that suits every radius, and at a random one that suits."""
    link, airspace, rng = _link(scenario), scenario.airspace, np.random.default_rng([seed, 9])
    radii_m, fixed = _ga_radii_m(scenario, positions), link.best_height(*airspace.heights.span_m)[0]
    heights = np.append(np.linspace(*airspace.heights.span_m, 1000), fixed)
    drawn = [rng.choice(heights[link.margin(radius_m, heights) >= 0]) for radius_m in radii_m]
    return [scenario.radio.sensitivity_dbm + link.loss_db(radii_m, z).mean() for z in (positions[:, 2], fixed, drawn)]


def _ga_radii_m(scenario: Scenario, positions: Floats) -> Floats:
    """The radii that the GA's heights came from."""
    link, z = _link(scenario), positions[:, 2]
    return np.minimum(z / link.environment.height_for_radius(1.0), link.reach_m(z))


def _link(scenario: Scenario) -> PathLossLink:
    assert isinstance(scenario.radio.model, PathLossLink)
    return scenario.radio.model
