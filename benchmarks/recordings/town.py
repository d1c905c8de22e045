"""The vehicle model among tall buildings in Berlin, from smartLoc. Both are of one drive, on whose first 150 s the
model was chosen: none of it was kept aside."""

from benchmarks.recordings.journeys import CASES, judged, load, replay_case
from benchmarks.recordings.replaying import at, metres_apart, rmse, row, within_2_std

NAMES = {"urban-resets": "5 Hz, set for an open sky", "urban-heading-lock": "1 Hz, set for a town"}


def judged_case(case):
    return judged(replay_case(case), load(CASES / case / "truth.csv"))


def rows():
    found = []
    for case, name in NAMES.items():
        fixes, truth = load(CASES / case / "gnss.csv"), load(CASES / case / "truth.csv")
        raw = rmse(metres_apart(fixes["lat"], fixes["lon"], *at(fixes["t"], truth, "lat", "lon")))
        errors, stds = judged_case(case)
        within = within_2_std(errors, stds)
        found.append(row(f"town, vehicle, {name}", "position RMSE (m)", rmse(errors), None, raw, None, within))
    return found
