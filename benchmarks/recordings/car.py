"""configs/vehicle.yaml and configs/gnss.yaml on a minute of motorway from comma2k19."""

import numpy as np

from benchmarks.recordings import replaying
from benchmarks.recordings.replaying import CSV, DATA, at, metres_apart, only, read_columns, rmse, row, within_2_std

FOLDER = DATA / "car"
DELAY = 0.08
SENSORS = {"gnss": {**CSV, "time": {"field": "t", "delay": DELAY}}, "gyro": CSV, "wheel": CSV}
OUTAGE_SECONDS = 20
OUTAGE_STARTS = (15, 20, 25, 30, 35, 40)


def errors(t, lat, lon):
    return metres_apart(lat, lon, *at(t, read_columns(FOLDER / "reference.csv"), "lat", "lon"))


def judged(run):
    """Errors and stds in metres, where there is both an estimate and a reference."""
    known = run.t[np.isfinite(run["lat"])][0]
    run = run.between(known, read_columns(FOLDER / "reference.csv")["t"][-1])
    return errors(run.t, run["lat"], run["lon"]), replaying.position_stds(run)


def plane_error(run):
    """The RMSE of a model whose `x` and `y` are metres east and north of the first fix."""
    fixes, reference = read_columns(FOLDER / "gnss.csv"), read_columns(FOLDER / "reference.csv")
    run = run.between(fixes["t"][0], reference["t"][-1])
    return rmse(
        [run["x"], run["y"]] - metres_apart(*at(run.t, reference, "lat", "lon"), fixes["lat"][0], fixes["lon"][0])
    )


def drive(smooth=False, gnss=FOLDER / "gnss.csv"):
    inputs = {"gnss": gnss, "gyro": FOLDER / "gyro.csv", "wheel": FOLDER / "wheel.csv"}
    return replaying.replay("vehicle", inputs, SENSORS, smooth)


def gnss_alone(smooth=False):
    return replaying.replay("gnss", {"gnss": FOLDER / "gnss.csv"}, {"gnss": SENSORS["gnss"]}, smooth)


def outage(start, smooth=False):
    """Errors and stds while the fixes are withheld, from `start` seconds into the drive."""
    fixes = read_columns(FOLDER / "gnss.csv")
    begin = fixes["t"][0] + start
    end = begin + OUTAGE_SECONDS
    return judged(drive(smooth, only(fixes, (fixes["t"] < begin) | (fixes["t"] >= end))).between(begin, end))


def rows():
    fixes = read_columns(FOLDER / "gnss.csv")
    raw = rmse(errors(fixes["t"] - DELAY, fixes["lat"], fixes["lon"]))
    found = []
    for config, run, peer in (("gnss", gnss_alone, None), ("vehicle", drive, "six-state EKF: 0.51")):
        error, std = judged(run())
        smoothed = rmse(judged(run(smooth=True))[0])
        found.append(
            row(f"car, {config}.yaml", "position RMSE (m)", rmse(error), smoothed, raw, peer, within_2_std(error, std))
        )
    for starts, which, peer in (((20,), "from 20 s", "six-state EKF: 0.52"), (OUTAGE_STARTS, "six starts", None)):
        error, std = np.concatenate([outage(start) for start in starts], axis=2)
        smoothed = max(np.hypot(*outage(start, smooth=True)[0]).max() for start in starts)
        quantity = f"worst error in 20 s without GNSS, {which} (m)"
        worst = np.hypot(*error).max()
        found.append(row("car, vehicle.yaml", quantity, worst, smoothed, None, peer, within_2_std(error, std)))
    return found
