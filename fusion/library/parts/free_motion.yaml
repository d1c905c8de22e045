about: A `velocity` that changes freely, also published as `speed` and `course`.

params:
  acceleration:
    {value: 1, unit: m/s per √s, about: "How freely the velocity changes: 0.3 on foot, 1 in a car, 3 on a drone."}

states:
  velocity: {parts: [east, north], std: 100, unit: m/s}  # anything short of an airliner

define:
  nudged: velocity + [0, 1e-9]        # so that speed and course have a slope, and so a std, even at rest

dynamics:
  noise: {velocity: acceleration}
  max_step: 1                         # s: the length of a degree barely changes within it

outputs:
  speed: {equals: norm(nudged), unit: m/s}
  course: {equals: "degrees(atan2(nudged[0], nudged[1])) % 360", unit: °, angle: degrees}
