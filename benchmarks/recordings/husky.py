"""The vehicle model on a Clearpath Husky, from robot_localization's test bags. Its withheld fixes are the truth."""

import numpy as np

from benchmarks.recordings import journeys
from benchmarks.recordings.journeys import at_ends, load, withheld
from benchmarks.recordings.replaying import DATA, rmse, row, within_2_std

FOLDER = DATA / "husky"
OUTAGES = [[(start, start + 30) for start in range(first, 360, 60)] for first in (100, 130)]  # of two runs


def drive(outages=()):
    fixes = load(FOLDER / "gnss.csv")
    inputs = {"gyro": FOLDER / "gyro.csv", "wheel": FOLDER / "wheel.csv"}
    return journeys.replay("vehicle", inputs | {"gnss": withheld(fixes, outages) if outages else fixes})


def outage_ends():
    return np.concatenate([at_ends(drive(each), load(FOLDER / "gnss.csv"), each) for each in OUTAGES], axis=2)


def rows():
    errors, stds = outage_ends()
    quantity = "RMS distance from the fixes after 30 s without them (m)"
    return [
        row(
            "husky, vehicle",
            quantity,
            rmse(errors),
            None,
            None,
            "EKF given the heading: 3.0",
            within_2_std(errors, stds),
        )
    ]
