"""The account of lost coverage in the record, on the terminal and on the page."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from support.records import RANGE, SCATTERING, SECONDS, USERS, scripted_mission, vehicles_at

from uav_placement.cli.flight_summary import summary_line
from uav_placement.cli.main import main
from uav_placement.files.records.flight_reader import read_record
from uav_placement.files.records.flight_writer import FlightRecorder
from uav_placement.fleet.board import Assignment, Board, Task
from uav_placement.fleet.losses.causes import CAUSES, LossRow, mean_losses
from uav_placement.fleet.tally import FlightTally
from uav_placement.report.flight_picture import flight_picture
from uav_placement.report.loss_chart import loss_steps
from uav_placement.report.page import flight_data

BOARD = Board({"east": Assignment(Task.MOVING, (820, 300, 50)), "west": Assignment(Task.BLOCKED, (180, 300, 50))})


def recorded(folder, closed=True, radio=RANGE):
    """West serves one of four from 13 s on. East serves one from 13 s, and two from 16 s."""
    mission = scripted_mission(folder, radio=radio)
    recorder, tally = FlightRecorder(folder / "flight", mission), FlightTally(mission.scenario(), mission.fleet)
    for time_s in range(SECONDS + 1):
        recorder.add(tally.add(float(time_s), vehicles_at(time_s), USERS, board=BOARD))
    if closed:
        tally.losses.make_fresh_plans()
    recorder.close(tally.summary(), tally.losses.rows() if closed else ())
    return read_record(folder / "flight")


def test_the_table_and_the_summary_agree(tmp_path):
    record = recorded(tmp_path)
    expected = dict.fromkeys(CAUSES, 0) | {"airspace": 12 / 120, "travel": 27 / 120, "beyond_fleet": 0.25}
    assert record.summary["lost_coverage"] == pytest.approx(expected)
    assert mean_losses(record.losses) == pytest.approx(expected, abs=1e-6)
    legend = flight_picture(record).axes[1].get_legend()
    assert "On the way to a station: 22.5" in [text.get_text() for text in legend.texts]


def test_scatter_leads_from_the_account_to_expected_coverage(tmp_path):
    record = recorded(tmp_path, radio=SCATTERING)
    at_mean, expected = record.summary["mean_coverage"], record.summary["mean_expected_coverage"]
    steps = loss_steps(record)
    assert steps.means["scatter"] == pytest.approx(at_mean - expected, abs=1e-4) and abs(at_mean - expected) > 0.01
    assert np.average(steps.total, weights=np.diff(steps.edges_s)) == pytest.approx(1 - expected, abs=1e-4)
    figures, losses = summary_line(record.summary).splitlines()
    assert figures.startswith(f"Mean expected coverage {expected:.1%} (coverage at mean signal {at_mean:.1%}), ")
    assert losses.startswith(f"{100 - 100 * at_mean:.1f} percentage points lost at mean signal")
    basis = flight_data(record)["losses"]["basis"]
    assert (
        f"leave {100 * at_mean:.1f} % covered" in basis and f" {100 * abs(steps.means['scatter']):.1f} points" in basis
    )


def test_without_scatter_there_is_one_figure(tmp_path):
    record = recorded(tmp_path)
    assert record.coverages == {"coverage": "coverage"} and not flight_data(record)["losses"]["basis"]
    assert summary_line(record.summary).startswith("Mean coverage 42.5%, 0.6 km")


@pytest.mark.parametrize(
    ("lost", "line"),
    [
        ({"travel": 0.2}, "20.0 percentage points lost: On the way to a station 20.0"),
        (
            {"travel": 0.2, "weak_plan": -0.03},
            "17.0 percentage points lost: On the way to a station 20.0; the other causes together -3.0",
        ),
        (
            {"travel": 0.2, "backhaul": 0.1, "too_few": 0.05, "packs": 0.04, "airspace": 0.02, "relaying": 0.01},
            "; Short of charged packs 4.0; the other causes together 3.0",
        ),
    ],
)
def test_the_terminal_names_causes_that_add_up_to_its_total(tmp_path, lost, line):
    assert summary_line(recorded(tmp_path).summary | {"lost_coverage": lost}).endswith(line)


def test_rows_are_written_in_flight(tmp_path):
    rows = recorded(tmp_path, closed=False).losses
    assert rows[-1].time_s >= SECONDS - 5 and sum(row.span_s for row in rows) == rows[-1].time_s
    assert (rows[0].lost["travel"], rows[0].lost["unexamined"]) == (0.5, 0.25)


def test_an_older_record_says_that_it_has_none():
    record = read_record(Path(__file__).parents[1] / "files" / "format_1" / "flight")
    assert flight_data(record)["losses"] == {"missing": "This record holds no account of lost coverage."}


def test_thinning_keeps_a_short_loss_and_a_gap(tmp_path):
    def row(time_s):
        lost = float(time_s == 777)
        return LossRow(time_s, 1.0, 1 - lost, dict.fromkeys(CAUSES, 0.0) | {"backhaul": lost})

    steps = loss_steps(replace(recorded(tmp_path), losses=[row(t) for t in range(1, 4001) if not 2000 < t <= 3000]))
    assert list(steps.by_cause) == ["backhaul"] and np.isnan(steps.total).mean() == 0.25
    assert np.nansum(steps.total * np.diff(steps.edges_s)) == pytest.approx(1)


def test_simulate_names_the_largest_causes(tmp_path, capsys):
    (tmp_path / "users.csv").write_text("x,y\n900,500\n")
    (tmp_path / "mission.yaml").write_text(
        "area: {min: [0, 0], max: [1000, 1000]}\nusers: {file: users.csv}\n"
        "radio: {link: range, radius_m: 50}\nfleet: {count: 1, base: [500, 500]}\n"
    )
    assert main(["simulate", str(tmp_path / "mission.yaml"), "--duration", "90", "--out", str(tmp_path / "out")]) == 0
    summary = json.loads((tmp_path / "out" / "summary.json").read_text())
    assert sum(summary["lost_coverage"].values()) == pytest.approx(1 - summary["mean_coverage"])
    assert "points lost: On the way to a station" in capsys.readouterr().out


def test_each_frame_has_the_causes_of_its_own_moment(tmp_path):
    causes = {cause["name"]: cause for cause in flight_data(recorded(tmp_path))["losses"]["causes"]}
    travel = causes["On the way to a station"]
    assert (travel["mean"], travel["now"][0], travel["now"][-1]) == (pytest.approx(0.225), 0.5, 0)
