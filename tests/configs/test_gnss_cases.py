"""The cases on receivers in ../shared/cases, and variants of them."""

import numpy as np
import pytest

from benchmarks.recordings import journeys, replaying
from benchmarks.recordings.journeys import heading_errors, judged, load, replay_case
from benchmarks.recordings.replaying import metres_apart, only, position_stds, rmse, within_2_std
from tests.support.data import CASES, DATA, needs_data
from tests.support.decoding import Decoding

pytestmark = needs_data


def table(case, name, *dropped):
    return {key: values for key, values in load(CASES / case / f"{name}.csv").items() if key not in dropped}


def test_a_parked_phone_stays_when_it_reports_a_mast():
    run = replay_case("owntracks-accuracy")
    errors = metres_apart(run["lat"], run["lon"], 48.1, 11.5)
    assert np.hypot(*errors).max() < 100
    assert within_2_std(errors, position_stds(run)) > 0.9


def test_a_phone_follows_a_mast_that_is_out_of_reach():
    t = np.arange(10) * 60.0
    run = journeys.replay(
        "gnss", {"gnss": {"t": t, "lat": 48 + t * (t > 200) / 3e3, "lon": 11, "accuracy": 12 + 2e3 * (t > 200)}}
    )
    assert run["lat"][-1] > 48.1


@pytest.mark.parametrize("dropped", ["accuracy", "fix"])
def test_on_losing_rtk_each_fix_counts_by_its_accuracy_or_its_quality(dropped):
    run = replay_case("rtk-fallback", gnss=table("rtk-fallback", "gnss", dropped))
    truth = table("rtk-fallback", "truth")
    errors, stds = judged(run, truth)
    assert (np.hypot(*errors).max() < 1, within_2_std(errors, stds) > 0.95, run.resets) == (True, True, 0)
    assert rmse(judged(run.between(83), truth)[0]) < 0.04


def test_fixes_that_the_receiver_marks_invalid_are_not_believed():
    log = DATA / "gnss/ubx/ublox-glo.log"
    is_valid = {r.stamp / 10**9: r.fields["fix_ok"] for r in Decoding(format="ubx").file(log) if "lat" in r.fields}
    run = replaying.replay("gnss", {"gnss": log}, {"gnss": {"format": "ubx"}})
    stds = [m["std"]["east"] for m in run.messages if m["status"] == "ok" and is_valid.get(m["time"]) == 0]
    assert (list(is_valid.values()).count(0), min(stds, default=np.inf) > 10) == (275, True)


@pytest.mark.parametrize("quality", [0, 6])
def test_a_position_that_was_not_measured_neither_starts_nor_moves_it(quality):
    t = np.arange(30.0)
    is_made_up = (t < 5) | (t > 20)
    fixes = {"t": t, "lat": 48 + is_made_up, "lon": 11, "fix": np.where(is_made_up, quality, 1)}
    run = journeys.replay("gnss", {"gnss": fixes})
    assert {message["status"] for message in run.between(0, 5).messages} <= {"starting"}
    assert (run.between(5)["lat"], run["north"][-1]) == (pytest.approx(48), pytest.approx(0, abs=0.01))


def test_the_last_printed_digit_is_no_jump():
    run = replay_case("coarse-nmea")
    assert (run.resets, run.std("east").min() > 12.4 / np.sqrt(12)) == (0, True)


def test_a_lagging_speed_does_not_overrule_the_positions():
    errors, stds = judged(replay_case("velocity-overrules-position"), table("velocity-overrules-position", "truth"))
    assert (np.hypot(*errors).max() < 2, within_2_std(errors, stds) > 0.99) == (True, True)


@pytest.mark.parametrize("case", ["urban-resets", "urban-heading-lock"])
def test_among_buildings_it_beats_the_fixes_with_an_honest_std(case):
    run = replay_case(case)
    errors, stds = judged(run, table(case, "truth"))
    assert (rmse(errors) < 20, within_2_std(errors, stds) > 0.9, run.resets) == (True, True, 0)


@pytest.mark.parametrize(("given", "off"), [(0.5, 0), (0, 0.5)])
def test_turning_on_the_spot_keeps_the_heading_whether_or_not_the_antennas_place_is_given(given, off):
    run = replay_case("antenna-offset-spin", {"antenna_forward": given}).between(8)
    truth = table("antenna-offset-spin", "truth")
    assert np.abs(heading_errors(run.between(8, truth["t"][-1]), truth)[0]).max() < 3
    assert np.hypot(*judged(run, truth)[0]) == pytest.approx(off, abs=0.1)


def test_a_wheel_without_a_sign_reverses_and_a_glitch_of_8_s_is_ridden_out():
    fixes, truth = table("unsigned-wheel", "gnss"), table("unsigned-wheel", "truth")
    fixes["lat"] += 0.0009 * ((fixes["t"] > 10) & (fixes["t"] < 18))
    run = replay_case("unsigned-wheel", gnss=fixes)
    assert not [text for text in run.advice if "left out" in text]
    run = run.between(5, truth["t"][-1])
    assert np.abs(heading_errors(run, truth)[0]).max() < 5
    assert (np.hypot(*judged(run, truth)[0]).max() < 2, run["speed"][-1]) == (True, pytest.approx(-1.5, abs=0.1))


def test_rtk_in_gives_rtk_out():
    fixes = load(DATA / "drive/gnss.csv")
    run = journeys.replay("gnss", {"gnss": only(fixes, fixes["t"] > 370)})
    assert rmse(judged(run, load(DATA / "drive/truth.csv"))[0]) < 0.04
