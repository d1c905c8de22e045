about: A `velocity` that changes freely, also published as `speed` and `course`.
include: [speed_over_ground]

params:
  acceleration:
    {value: 1, unit: m/s per √s, about: "How freely the velocity changes: 0.3 on foot, 1 in a car, 3 on a drone."}

states:
  velocity: {parts: [east, north], std: 100, unit: m/s}  # anything short of an airliner

dynamics:
  noise: {velocity: acceleration}
  max_step: 1                         # s: the length of a degree barely changes within it
