"""Links that another package adds: their tables, what the planner may claim for them, and those that are broken."""

import json
import re
from dataclasses import asdict, replace
from importlib import import_module
from itertools import product

import numpy as np
import pytest
from support.grounds import over, ridge
from support.manual import blocks
from support.plug_ins import on_the_path, write_package
from support.scenarios import square_scenario

from uav_placement import InputError, PlannerSettings, RunError, Users, evaluate
from uav_placement.model.plug_in_process import PlugInProcess
from uav_placement.model.radio import Radio, plug_in_link
from uav_placement.model.schema import build
from uav_placement.optimizers.auto.bounds import expected
from uav_placement.optimizers.solve import solve
from uav_placement.study.trials import trial

SOURCE = (
    blocks("docs/reference/plug-ins.md", "python")[0]
    + """
import ctypes, sys
from uav_placement.model.radio.air_to_ground import ENVIRONMENTS, path_loss_db

class Urban(Link):
    def path_loss_db(self, ground_m, height_m, frequency_hz):
        loss_db = path_loss_db(ENVIRONMENTS["urban"], frequency_hz, ground_m, height_m)
        ground_m[:] = height_m[:] = 0
        return loss_db

class Shared(Urban):
    interferes = True

class Ring(Link):
    def path_loss_db(self, ground_m, height_m, frequency_hz):
        return np.where((ground_m > 200) & (ground_m < 300), 80, np.inf)

class SharedRing(Ring):
    interferes = True

class Peak(Link):
    def path_loss_db(self, ground_m, height_m, frequency_hz):
        return 60 + 20 * np.log10(ground_m) - 12 * (abs(height_m - 64) < 0.5)

class Steps(Link):
    def rate_mbps(self, snr_db, bandwidth_hz):
        return np.select([snr_db >= 45, snr_db >= 38], [30, 10], 0)

class Ripples(Link):
    def path_loss_db(self, ground_m, height_m, frequency_hz):
        return 90 + 9 * np.sin(ground_m)

@dataclass
class Loss(Link):
    formula: str
    def path_loss_db(self, g, h, f): return eval(self.formula)  # the fault

@dataclass
class Rate(Link):
    formula: str
    def rate_mbps(self, snr, band): return eval(self.formula)  # the rate's fault

class Loud(Link):
    def path_loss_db(self, g, h, f):
        print("\\x1b[2Jcleared")
        raise ValueError("\\x1b[31mred")  # the noise

class Empty(Link): pass
Number = 3
"""
)
NAMES = re.findall(r"^(?:class )?([A-Z]\w+)(?:\(| =)", SOURCE, re.M)


@pytest.fixture(scope="module", autouse=True)
def installed(tmp_path_factory):
    with on_the_path(write_package(tmp_path_factory.mktemp("links"), "test_links", SOURCE, links=NAMES)):
        yield


def sampled_here(name, **options):
    """Without the second that a child process takes."""
    made_for = json.dumps([name, options, 2e9, 10e6], sort_keys=True)
    return Radio(name, options=options, table=plug_in_link._sample(made_for, name, options, 2e9, 10e6))


def place_of(remark):
    return rf"test_links.py, line {SOURCE[: SOURCE.index(remark)].count(chr(10)) + 1}\)"


@pytest.mark.parametrize(("name", "built_in"), [("urban", "path_loss"), ("shared", "sinr")])
def test_a_built_in_formula_as_a_plug_in_gives_the_built_in_figures(name, built_in):
    added, uavs = sampled_here(name), np.array([(250.0, 300, 120), (800, 700, 60), (300, 800, 90)])
    for keys in ({}, {"scatter_db": 8.0, "margin_m": 9.0, "extra_loss_db": 2.0, "extra_loss_per_decade_db": 5.0}):
        flat = [square_scenario(300, radio=replace(radio, **keys)) for radio in (added, Radio(built_in))]
        ours, theirs = (evaluate(scenario, uavs) for scenario in flat)
        assert 0.2 < theirs.coverage < 0.95
        assert ours.metrics == pytest.approx(theirs.metrics, rel=0.01)
        assert ours.chance == pytest.approx(theirs.chance, abs=0.003)
        links, heights_m = [scenario.radio.model.alone for scenario in flat], np.linspace(5, 400, 30)
        assert links[0].reach_m(heights_m) == pytest.approx(links[1].reach_m(heights_m), rel=0.002)


def test_a_ridge_shadows_a_plug_ins_link():
    scenario = square_scenario([(100, 500), (900, 500)], radio=replace(sampled_here("logdistance"), tx_power_dbm=40.0))
    scenario = replace(scenario, radio=replace(scenario.radio, max_path_loss_db=122.0))
    assert evaluate(scenario, [(100, 500, 30)]).serving.tolist() == [0, 0]
    assert evaluate(over(scenario, ridge()), [(100, 500, 30)]).serving.tolist() == [0, -1]


@pytest.mark.parametrize(
    ("link", "optimizer"),
    [*product(("ring", "sharedring"), ("auto", "ga", "pso", "greedy")), ("ring", "branch_and_cut")],
)
def test_a_reach_with_a_hole_is_planned_as_it_is_and_gets_no_bound(link, optimizer):
    users = [*np.random.default_rng(0).normal(500, 8, (20, 2)), (100, 100), (900, 900)]
    scenario = square_scenario(users, count=1, radio=sampled_here(link))
    plan = solve(scenario, PlannerSettings(optimizer, evaluations=1500))
    assert plan.upper_bound is None
    assert plan.evaluation.coverage >= 20 / 22  # right above the crowd, it would be 0
    assert 200 < np.hypot(*plan.positions[0, :2] - 500) < 300


def test_a_margin_in_metres_keeps_users_from_the_inner_edge_too():
    link = replace(sampled_here("ring"), margin_m=20.0).model
    assert (link.margin([210, 250, 290], 50) >= 0).tolist() == [False, True, False]


def test_the_bounds_see_a_narrow_peak_in_height():
    radio = sampled_here("peak")
    scenario = square_scenario(200, count=1, radio=radio)
    plan = solve(scenario, PlannerSettings(evaluations=3000))
    assert plan.positions[0, 2] == 64
    assert plan.upper_bound >= evaluate(scenario, [(500, 500, 64)]).coverage > 0.4
    scattered = replace(scenario, radio=replace(radio, scatter_db=8.0))
    bins, _ = expected._best_bins(scattered, precision := expected.Precision())
    at_255_m = bins[1, 8 * precision.steps_per_octave] * precision.bin_steps
    assert at_255_m >= expected.scatter.steps_of(radio.model.margin(255.0, 64.0) / 8)
    assert radio.model.farthest_m(150.0, 6.0) > 790


def test_a_rule_for_rates_gives_the_rates_and_ends_the_coverage():
    radio = replace(sampled_here("steps"), scatter_db=0.0)
    ground_m = np.linspace(0, 300, 61)
    snr_db = Radio().model.signal_dbm(ground_m, 100.0) - radio.noise_floor_dbm
    rates_mbps = radio.model.rate_mbps(ground_m, 100.0)
    assert rates_mbps.tolist() == np.select([snr_db >= 45, snr_db >= 38], [30, 10], 0).tolist()
    assert set(rates_mbps) == {0, 10, 30}
    served = evaluate(square_scenario(Users.at_points(np.c_[ground_m, 0 * ground_m]), radio=radio), [(0, 0, 100)])
    assert (served.serving == 0).tolist() == (rates_mbps > 0).tolist()


def test_a_formula_that_the_table_cannot_follow_is_doubted():
    assert "faster than its table" in sampled_here("ripples").table.doubt
    assert not sampled_here("urban").table.doubt


def test_a_study_notices_an_edit_that_changes_the_link():
    radio = sampled_here("logdistance")
    edited = replace(radio, table=replace(radio.table, losses=sampled_here("urban").table.losses))
    keys = [trial(square_scenario(radio=each), PlannerSettings(), 0).fingerprint() for each in (radio, radio, edited)]
    assert keys[0] == keys[1] != keys[2]


def test_a_damaged_table_is_refused():
    stored = asdict(sampled_here("logdistance"))
    stored["table"]["losses"] = stored["table"]["losses"][:400]
    with pytest.raises(InputError, match=r"radio\.table: it is damaged"):
        build(Radio, stored, "radio")


@pytest.mark.parametrize(
    ("name", "formula", "message"),
    [
        ("loss", "np.where(h > 300, np.nan, 90)", "gives nan at ground_m=1, height_m=304"),
        ("loss", "90.0", "one number for each .* a float"),
        ("loss", "None", "a NoneType"),
        ("loss", "g[:, None]", r"shape \(\d+, 1\)"),
        ("loss", "[[1], [1, 2]]", "a list"),
        ("loss", "g > 5", "bool values"),
        ("loss", "-20 * np.log10(g)", "a loss in dB is positive"),
        ("loss", "1 / g**2", "must give a loss in dB"),
        ("loss", "28 + 22 * np.log10(g) + 20 * np.log10(2e9)", "comes in Hz, not MHz or GHz"),
        ("loss", "np.random.normal(90, 8, len(g))", "different values for the same input"),
        ("rate", "snr", "0 or more"),
        ("rate", "100 - snr", "may not fall"),
        ("rate", "0 * snr", "0 at every signal level"),
    ],
)
def test_nonsense_is_named_with_its_place(name, formula, message):
    place = place_of("# the fault" if name == "loss" else "# the rate's fault")
    with pytest.raises(InputError, match=f"the link '{name}'.*{message}.*{place}"):
        sampled_here(name, formula=formula)


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("number", {}, "must be a subclass of uav_placement.Link"),
        ("empty", {}, "needs a method"),
        ("loss", {}, "needs the option 'formula'"),
        ("logdistance", {"exponnt": 3}, "did you mean 'exponent'"),
        ("logdistance", {"exponent": "steep"}, "options.exponent: expected a number"),
    ],
)
def test_a_wrong_class_or_option_is_refused(name, options, message):
    with pytest.raises(InputError, match=message):
        sampled_here(name, **options)


def test_an_option_among_the_radios_keys_is_shown_its_place():
    with pytest.raises(InputError, match=r"radio\.scenario: unknown key.*put it under 'options'"):
        build(Radio, {"link": "logdistance", "scenario": "UMi"}, "radio")


def test_keys_that_would_do_nothing_are_refused():
    with pytest.raises(InputError, match=r"radio\.options: only a plug-in"):
        build(Radio, {"options": {"exponent": 3}}, "radio")
    with pytest.raises(InputError, match="has its own path loss"):
        replace(sampled_here("logdistance"), environment="urban")


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("sys.exit(3)", "failed: SystemExit: 3"),
        ("ctypes.string_at(0)", "ended its process .Segmentation fault"),
    ],
)
def test_a_link_that_exits_or_crashes_is_named(formula, message):
    with pytest.raises(InputError, match=rf"radio\.link: the link 'loss' {message}.*{place_of('# the fault')}"):
        build(Radio, {"link": "loss", "options": {"formula": formula}}, "radio")


def test_a_link_that_hangs_in_compiled_code_is_ended(monkeypatch):
    monkeypatch.setattr(plug_in_link, "LIMIT_S", 0.5)
    with pytest.raises(InputError, match=r"the link 'loss' did not answer within 0\.5 s"):
        Radio("loss", options={"formula": "sum(range(10**15))"})


def test_the_line_of_a_hang_is_named(tmp_path, monkeypatch):
    (tmp_path / "stuck.py").write_text("def think():\n    sum(range(10**15))\n")
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.raises(RunError, match=r"it did not answer within 0\.3 s \(.*stuck\.py, line 2\)"):
        PlugInProcess("it", "stuck").call(import_module("stuck").think, limit_s=0.3)


def test_a_link_cannot_send_escape_codes(capfd):
    with pytest.raises(InputError, match=rf"ValueError: \?\[31mred .*{place_of('# the noise')}$"):
        Radio("loud")
    assert capfd.readouterr() == ("", "the link 'loud' prints: ?[2Jcleared\n")
