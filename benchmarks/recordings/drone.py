"""configs/ins.yaml on 55 s of weaving flight, from Hurwitz and Klein. The defaults were chosen on the first 40 s."""

import numpy as np

from benchmarks.recordings import journeys
from benchmarks.recordings.journeys import at_ends, load, withheld
from benchmarks.recordings.replaying import DATA, rmse, row, within_2_std

FOLDER = DATA / "drone"
OUTAGES = {(20, 30): (", first outage", 2.7), (40, 50): (", second outage", 2.5)}


def fly(path="auto"):
    fixes = withheld(load(FOLDER / "gnss.csv"), OUTAGES)
    return journeys.replay("ins", {"imu": FOLDER / "imu.csv.gz", "gnss": fixes}, path), load(FOLDER / "truth.csv")


def rows():
    run, truth = fly()
    quantity, found = "error at the end of 10 s without GNSS (m)", []
    for outage, (suffix, peer) in OUTAGES.items():
        errors, stds = at_ends(run, truth, [outage])
        within = within_2_std(errors, stds)
        found.append(
            row(f"drone, ins{suffix}", quantity, np.hypot(*errors)[0], None, None, f"15-state EKF: {peer}", within)
        )
    errors, stds = journeys.heading_errors(run.between(5), truth)
    return [*found, row("drone, ins", "heading RMSE after 5 s (°)", rmse(errors), within=within_2_std(errors, stds))]
