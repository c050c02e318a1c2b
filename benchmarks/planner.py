"""Measure the default planner against its targets, the papers' optimizers and two outside baselines.

It takes about an hour on an idle machine. Run it again with the same --out to resume.
"""

import argparse
import re
import time
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import shapely
from planner_baselines import plain_highs, scipy_de

from uav_placement.model.errors import InputError
from uav_placement.model.evaluator import evaluate
from uav_placement.model.radio import Radio
from uav_placement.model.radio.backhaul import Backhaul
from uav_placement.model.scenario import Scenario
from uav_placement.model.site.airspace import Airspace
from uav_placement.model.users import Users
from uav_placement.optimizers.registry import BUILT_IN
from uav_placement.optimizers.settings import PlannerSettings
from uav_placement.optimizers.solve import check_planner, solve, with_optimizer
from uav_placement.study import plots
from uav_placement.study.findings import Findings
from uav_placement.study.papers.presets import preset, seeds
from uav_placement.study.runner import Runner, Task
from uav_placement.study.statistics import percent
from uav_placement.study.tables import Table
from uav_placement.study.trials import column, seeded_scenario, source_digest, trial

BASELINES = {"SciPy's DE": scipy_de, "Plain HiGHS": plain_highs}
PAPER_BUDGETS = {"yahia": 30_000, "yahia-400": 30_000, "zhong": 1_700_000, "basu": 2500, "sabino": 10_000}


def uniform(users, count, side_m, seed, **radio):
    xy = np.random.default_rng(seed).uniform(0, side_m, (users, 2))
    return Scenario(
        Users.at_points(xy), Airspace(shapely.box(0, 0, side_m, side_m)), count, Radio(scatter_db=0, **radio), 15.0
    )


def relayed(backhaul, seed):
    return replace(uniform(400, 10, 2000, seed), backhaul=backhaul)


def census(path, seed):
    rows = np.genfromtxt(path, delimiter=",", names=True)
    users = Users.at_points(np.column_stack([rows["x"], rows["y"]]), rows["weight"])
    area = shapely.box(*users.xy.min(axis=0), *users.xy.max(axis=0))
    return Scenario(users, Airspace(area), 50, Radio(link="range", radius_m=400), 15.0)


def cases(manhattan):
    """By group: a name, the scenario for a seed, and the time limit."""
    zhong = [(f"Zhong, {users} users", partial(seeded_scenario, preset("zhong", users)), 1) for users in (80, 200, 450)]
    yahia = {
        f"Yahia, {users} users": partial(uniform, users, count, 2000, link="sinr", noise_dbm=-120)
        for users, count in ((200, 20), (400, 30))
    }
    return {
        "second": [
            *(
                (f"400 users, 10 UAVs, {db} dB", partial(uniform, 400, 10, 2000, max_path_loss_db=db), 1)
                for db in (90, 100)
            ),
            *zhong,
            *((name, make, 1) for name, make in yahia.items()),
        ],
        "long": [(name, make, 20) for name, make in yahia.items()],
        "manhattan": [("Manhattan", partial(census, manhattan), limit_s) for limit_s in (5, 30) if manhattan],
        "crowds": [
            ("10,000 users, 5 km, 50 UAVs", partial(uniform, 10_000, 50, 5000), 2),
            ("10,000 in 200 m, 50 UAVs of 100 Mbit/s", partial(uniform, 10_000, 50, 200, capacity_mbps=100), 1),
        ],
        "city": [("100,000 users, 10 km, 200 UAVs", partial(uniform, 100_000, 200, 10_000), 20)],
    }


def reset_peak_memory():
    """Or one baseline's gigabytes would count for every later run."""
    Path("/proc/self/clear_refs").write_text("5")


def peak_memory_mb():
    return int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1]) / 1024


def timed(name, scenario, limit_s, seed, warm_start=None):
    reset_peak_memory()
    started_s, started_cpu_s, bound = time.perf_counter(), time.process_time(), None
    if name in BASELINES:
        positions = BASELINES[name](scenario, limit_s, seed)
        seconds, evaluation = time.perf_counter() - started_s, evaluate(scenario, positions)
    else:
        plan = solve(scenario, PlannerSettings(name, seed, limit_s), warm_start)
        seconds, evaluation, bound = plan.solve_time_s, plan.evaluation, plan.upper_bound
    assert not evaluation.violations
    return {
        "figures": {
            "coverage": evaluation.coverage,
            "people": evaluation.metrics["served_weight"],
            "bound": bound,
            "seconds": seconds,
            "core_share": (time.process_time() - started_cpu_s) / (time.perf_counter() - started_s),
            "peak_mb": peak_memory_mb(),
        }
    }


def run(runner, name, make, limit_s, runs):
    """One seed at a time, so that a city's users are in memory once."""
    version = "" if name in BASELINES else source_digest(name)
    return [runner.run_all(name, [Task(timed, (name, make(seed), limit_s, seed), version)])[0] for seed in seeds(runs)]


def targets(runner, group, chosen, runs):
    rows = []
    for name, make, limit_s in chosen:
        ours = run(runner, "auto", make, limit_s, runs)
        coverage, bound, seconds = (column(ours, figure) for figure in ("coverage", "bound", "seconds"))
        row = [name, limit_s, percent(coverage), f"{column(ours, 'people').mean():,.0f}"]
        row += ["", ""] if np.isnan(bound).any() else [f"{100 * bound.mean():.2f}", (bound <= coverage + 1e-9).sum()]
        row += [f"{seconds.mean():.2f} / {seconds.max():.2f}", f"{column(ours, 'core_share').mean():.2f}"]
        row.append(f"{column(ours, 'peak_mb').max():.0f}")
        for other in (*BASELINES, "greedy"):
            applies = other != "Plain HiGHS" or make(1000).radio.link != "sinr"
            theirs = run(runner, other, make, None if other == "greedy" else limit_s, runs) if applies else []
            row.append(
                f"{100 * column(theirs, 'coverage').mean():.1f} in {column(theirs, 'seconds').mean():.1f} s"
                if theirs
                else ""
            )
        rows.append(row)
    header = ["Case", "Limit (s)", "Coverage (%)", "People", "Bound (%)", "Proven", "Seconds, mean / most"]
    return Table(group, [*header, "Share of a core", "Process peak (MB)", *BASELINES, "greedy"], rows)


def bounds(runner, chosen_seeds):
    """How much the bound tells, and how well a limit is kept."""
    crowd = partial(uniform, 10_000, 50, 5000)
    backhauls = {
        "500 m links, gateway in a corner": Backhaul(500, (0, 0)),
        "400 m links, gateway in a corner": Backhaul(400, (0, 0)),
        "400 m links, no gateway": Backhaul(400),
    }
    chosen = [("10,000 users, 5 km, 50 UAVs", crowd, limit_s) for limit_s in (20, 0.3)]
    chosen += [(f"400 users, 10 UAVs, {name}", partial(relayed, each), 10) for name, each in backhauls.items()]
    rows = []
    for name, make, limit_s in chosen:
        tasks = [Task(timed, ("auto", make(seed), limit_s, seed), source_digest("auto")) for seed in chosen_seeds]
        records = [runner.run_all("auto", [task])[0] for task in tasks]
        coverage, bound, seconds = (column(records, figure) for figure in ("coverage", "bound", "seconds"))
        gaps = 100 * (bound - coverage)
        row = [name, limit_s, f"{100 * coverage.mean():.2f}", f"{100 * bound.mean():.2f}"]
        row.append(f"{gaps.mean():.2f} / {gaps.max():.2f} (seed {chosen_seeds[gaps.argmax()]})")
        rows.append([*row, f"{seconds.mean():.2f} / {seconds.max():.2f}"])
    header = ["Case", "Limit (s)", "Coverage (%)", "Bound (%)", "Gap in points, mean / worst", "Seconds, mean / most"]
    return Table(f"bounds, seeds {chosen_seeds[0]} to {chosen_seeds[-1]}", header, rows)


def replan(seed):
    """1,000 users each walk about 30 m, and 20 UAVs are planned again from where they are."""
    before = uniform(1000, 20, 3000, seed)
    stations = solve(before, PlannerSettings(seed=seed)).positions
    moved = Users.at_points(before.users.xy + np.random.default_rng([seed, 1]).normal(0, 24, (1000, 2)))
    after = replace(before, users=moved, starts=stations)
    figures = timed("auto", after, 0.09, seed, stations)["figures"]
    afresh = solve(after, PlannerSettings(seed=seed)).evaluation.coverage
    return {"figures": figures | {"unmoved": evaluate(after, stations).coverage, "afresh": afresh}}


def warm(runner, runs):
    records = runner.run_all("warm", [Task(replan, (seed,), source_digest("auto")) for seed in seeds(runs)])
    milliseconds = 1000 * column(records, "seconds")
    row = [f"{milliseconds.mean():.0f} / {milliseconds.max():.0f}"]
    row += [percent(column(records, figure)) for figure in ("unmoved", "coverage", "afresh")]
    return Table("warm", ["Milliseconds, mean / most", "Staying (%)", "Replanned (%)", "Afresh in 1 s (%)"], [row])


def preset_runs(runner, name, optimizer, runs):
    mission = preset(name)
    settings = replace(with_optimizer(mission.planner, optimizer), evaluations=PAPER_BUDGETS[name])
    if optimizer == "nsga2":  # Zhong's 1.7 million would take it most of an hour for each run
        settings = replace(settings, evaluations=min(PAPER_BUDGETS[name], PAPER_BUDGETS["sabino"]))
    if optimizer == "auto":
        settings = replace(settings, evaluations=None, time_limit_s=5 if name == "sabino" else 1)
    if optimizer == "branch_and_cut":  # it has its own 10 s
        settings = replace(settings, evaluations=None)
    check_planner(settings, mission.scenario())
    return runner.run_all(name, [trial(seeded_scenario(mission, seed), settings, seed) for seed in seeds(runs)])


def presets(runner, runs):
    rows = []
    for name in PAPER_BUDGETS:
        records = {}
        for optimizer in BUILT_IN:
            with suppress(InputError):
                records[optimizer] = preset_runs(runner, name, optimizer, runs)
        figure = "hypervolume" if name == "sabino" else "objective"
        measures = {figure: {optimizer: column(each, figure) for optimizer, each in records.items()}}
        if name == "sabino":
            measures["fewest UAVs"] = {
                optimizer: -np.array([record["front"][0][0] if record["front"] else np.inf for record in each])
                for optimizer, each in records.items()
            }
        for measure, scores in measures.items():
            ours = scores.pop("auto")
            rival = max(scores, key=lambda optimizer, scores=scores: scores[optimizer].mean())
            unbeaten = (ours >= np.max(list(scores.values()), axis=0) - 1e-9).sum()
            rows.append(
                [name, measure, f"{abs(ours.mean()):.3f}", f"{abs(scores[rival].mean()):.3f} ({rival})", unbeaten]
            )
    return Table("presets", ["Preset", "Measure", "auto", "Best of the others", "Seeds on which none beats auto"], rows)


def quality_by_time(runner, runs):
    figure, table = plots.panels(columns=2)
    limits_s = (0.03, 0.1, 0.3, 1.0)
    shown = {
        "400 users, 10 UAVs, 100 dB": partial(uniform, 400, 10, 2000, max_path_loss_db=100),
        "Yahia, 200 users": partial(uniform, 200, 20, 2000, link="sinr", noise_dbm=-120),
    }
    for axes, (title, make) in zip(table.flat, shown.items(), strict=True):
        for name in ("auto", *BASELINES)[: 2 if make(0).radio.link == "sinr" else 3]:
            records = [run(runner, name, make, 1 if limit_s == 1 else limit_s, runs) for limit_s in limits_s]
            seconds = [column(each, "seconds").mean() for each in records]
            plots.draw_mean(
                axes, seconds, 100 * np.transpose([column(each, "coverage") for each in records]), name, marker="o"
            )
        axes.set(title=title, xscale="log", xlabel="Seconds taken", ylabel="Coverage (%)", ylim=(30, 90))
    return plots.add_legend(figure)


def main():
    groups = [*cases(None), "bounds", "warm", "presets", "plot"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--manhattan", type=Path, metavar="CSV", help="census points with x, y and weight")
    parser.add_argument("--only", nargs="+", choices=groups, default=groups)
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--first-seed", type=int, default=seeds(1)[0], help="for the group `bounds`")
    parser.add_argument("--out", type=Path, default=Path("planner-benchmark"))
    args = parser.parse_args()
    findings = Findings("The default planner", [f"{args.seeds} seeds from 1000."])
    with Runner(args.out) as runner:
        for group in args.only:
            if group == "plot":
                findings.pictures["quality-by-time"] = quality_by_time(runner, args.seeds)
                continue
            if group == "bounds":
                table = bounds(runner, range(args.first_seed, args.first_seed + args.seeds))
            elif measure := {"warm": warm, "presets": presets}.get(group):
                table = measure(runner, args.seeds)
            else:
                table = targets(runner, group, cases(args.manhattan)[group], args.seeds)
            findings.tables.append(table)
            print(table.markdown(), end="\n\n", flush=True)
    print("Wrote", findings.write(args.out))


if __name__ == "__main__":
    main()
