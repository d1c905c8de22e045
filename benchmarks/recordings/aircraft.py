"""The navigator on an aeroplane and a quadcopter, from Paul Riseborough's InertialNav.

There is no truth: the heading is held against the autopilot's, and the position against the fixes.
"""

import numpy as np

from benchmarks.recordings import journeys
from benchmarks.recordings.journeys import load
from benchmarks.recordings.replaying import CSV, DATA, only, rmse, row

FLIGHTS = {
    "plane": (0.2, 230, 6.0),
    "quadcopter": (0.08, 100, 4.7),
}  # the fixes' delay; when it flies; a plain EKF's heading


def fly(name, magnetometer=True, start=0, end=np.inf):
    imu, fixes = (load(DATA / name / file) for file in ("imu.csv.gz", "gnss.csv"))
    imu = {key: column for key, column in imu.items() if magnetometer or not key.startswith("m")}
    sensors = {"imu": CSV, "gnss": CSV | {"time": {"field": "t", "delay": FLIGHTS[name][0]}}}
    config = {"sensors": sensors, "filters": {"ins": {"model": {"type": "ins"}, "params": {"declination": 12}}}}
    inputs = {
        sensor: only(data, (start <= data["t"]) & (data["t"] < end)) for sensor, data in (("imu", imu), ("gnss", fixes))
    }
    return journeys.replay_config(config, inputs)


def errors(name, run):
    """The RMS in flight of the heading's difference, and of the distance from the fixes."""
    fixes, run = load(DATA / name / "gnss.csv"), run.between(FLIGHTS[name][1])
    heading = journeys.heading_errors(run, load(DATA / name / "autopilot.csv.gz"))[0]
    return rmse(heading), rmse(journeys.judged(run, fixes | {"t": fixes["t"] - FLIGHTS[name][0]})[0])


def rows():
    found = []
    for name, (_, _, peer) in FLIGHTS.items():
        heading, distance = errors(name, fly(name))
        found += [
            row(f"{name}, ins", "RMS heading against the autopilot's (°)", heading, peer=f"15-state EKF: {peer}"),
            row(f"{name}, ins", "RMS distance from the fixes (m)", distance),
        ]
    return found
