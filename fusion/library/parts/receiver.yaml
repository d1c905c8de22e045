about: A GNSS receiver's `fixes`, and its speed and course as a measure of the model's `velocity`.
include:
  - {type: fixes, antenna: $antenna, prefix: $prefix}
  - {type: speed_and_course, prefix: $prefix}

settings:
  antenna: {value: [0, 0], about: "Where the antenna is: metres east and north of `lat` and `lon`."}
  swing: {value: [0, 0], about: "What turning adds to the antenna's velocity, in m/s east and north."}
  prefix: {value: "", about: Sets the names of a second receiver apart from those of the first.}

# Below `rest_speed` the direction is unknown, but it may last. That is `creep`, which the positions then reveal.
states:
  creep: {parts: [east, north], std: any_direction, hidden: true}

define:
  any_direction: 0.7                  # the std of each part of a unit vector that may point anywhere
  creep_time: 20                      # s: how long a slow drift keeps its direction
  speed_share: 0.02                   # of the speed: the further error from a course that is about a degree off
  ${prefix}moving: ${prefix}stated_speed >= rest_speed

dynamics:
  rate: {creep: -creep / creep_time}
  noise: {creep: any_direction * sqrt(2 / creep_time)}

measurements:
  - sensor: gnss
    when: has(gnss.lat) and has(gnss.speed) and (has(gnss.course) or not ${prefix}moving)
    observe:
      velocity:
        parts: [east, north]
        value: ${prefix}stated_speed * ${prefix}stated_direction * ${prefix}moving
        equals: velocity + $swing - (0 if ${prefix}moving else ${prefix}stated_speed) * creep
        std: hypot(speed_noise, speed_share * ${prefix}stated_speed)
