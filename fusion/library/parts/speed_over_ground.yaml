about: Publishes the level part of the model's `velocity` as `speed` and `course`.

define:
  nudged: velocity[:2] + [0, 1e-9]    # so that speed and course have a slope, and so a std, even at rest

outputs:
  speed: {equals: norm(nudged), unit: m/s}
  course: {equals: "degrees(atan2(nudged[0], nudged[1])) % 360", unit: °, angle: degrees}
