"""Whether the explanations do harm: each recording's error with the defaults, and with `adapt: false`.

The attitude and ranging models are left out: the first has no gate, and the second has `adapt: false` itself.
"""

from functools import partial

import numpy as np

from benchmarks.recordings import aircraft, car, drive, drone, husky, journeys, lidar_radar, replaying, rocket, town
from benchmarks.recordings.replaying import DATA, rmse

MOST = 1.1


def _plain_car():
    run = journeys.replay_case(
        "car-plain-model", **{name: DATA / "car" / f"{name}.csv" for name in ("gnss", "gyro", "wheel")}
    )
    return car.plane_error(run)


def _drone():
    return rmse(journeys.at_ends(*drone.fly(), drone.OUTAGES)[0])


def _drive(config):
    truth = drive.recorded("truth.csv")
    run = replaying.replay(config, {"gnss": drive.recorded("gnss.csv")}).between(0, truth["t"][-1])
    return rmse(journeys.judged(run, truth)[0])


ERRORS = {
    "car, gnss: position (m)": lambda: rmse(car.judged(car.gnss_alone())[0]),
    "car, vehicle: position (m)": lambda: rmse(car.judged(car.drive())[0]),
    "car, vehicle: 20 s without GNSS (m)": lambda: rmse(car.outage(20)[0]),
    "car, a user's first model: position (m)": _plain_car,
    "drive, gnss: position (m)": partial(_drive, "gnss"),
    "drive, vehicle: position (m)": partial(_drive, "vehicle"),
    "drive, ins: after 15 s without GNSS (m)": lambda: rmse(drive.outage_ends("ins")[0]),
    "drive, ins_car: after 15 s without GNSS (m)": lambda: rmse(drive.outage_ends("ins_car")[0]),
    "drone, ins: after 10 s without GNSS (m)": _drone,
    "husky, vehicle: after 30 s without GNSS (m)": lambda: rmse(husky.outage_ends()[0]),
    "plane, ins: heading (°)": lambda: aircraft.errors("plane", aircraft.fly("plane"))[0],
    "quadcopter, ins: heading (°)": lambda: aircraft.errors("quadcopter", aircraft.fly("quadcopter"))[0],
    "lidar-radar: position (m)": lambda: float(np.hypot(*(each["filtered"] for each in lidar_radar.rows()[:2]))),
    "rocket, altitude: apogee against the altimeter's (m)": lambda: abs(
        rocket.apogee(rocket.flight())[0] - rocket.altimeter()[0]
    ),
    **{
        f"town, vehicle, {name}: position (m)": lambda case=case: rmse(town.judged_case(case)[0])
        for case, name in town.NAMES.items()
    },
}


def table():
    yield "| Recording, model: error | Defaults | `adapt: false` | Ratio |\n| --- | --- | --- | --- |"
    for name, error in ERRORS.items():
        with replaying.filters_with(adapt=True):
            adapting = error()
        with replaying.filters_with(adapt=False):
            fixed = error()
        remark = f" (over {MOST})" * (adapting > MOST * fixed)
        yield f"| {name} | {adapting:.3g} | {fixed:.3g} | {adapting / fixed:.2f}{remark} |"
