# The gyroscope turns the orientation. The accelerometer is not taken for gravity: it is turned to the earth's axes
# (east, north, up) and summed to a level velocity, which should stay small. Shaking then cancels itself, and only a
# tilt error, which makes that velocity run away, is corrected. The magnetometer corrects the heading alone.
about: Orientation from an IMU. It publishes a quaternion, `roll`, `pitch`, `yaw` and the gyroscope's biases.
include:
  - imu                               # the inputs `gyro`, `accel` and `compass`, and what the first frame shows
  - orientation                       # the outputs

params:
  gyro_noise: {value: 0.0003, unit: rad/s per √Hz, about: The gyroscope's noise.}
  gyro_scale_noise: {value: 0.002, unit: √s, about: The further noise for each rad/s of turning.}
  bias_size: {value: 0.05, unit: rad/s, about: Roughly how large the gyroscope's bias may be.}
  bias_drift: {value: 0.00003, unit: rad/s per √s, about: How fast that bias changes.}
  sway: {value: 0.15, unit: m/s · √s, about: "Raise it to lean on the gyroscope for longer; lower levels sooner."}
  sustained: {value: 0.5, unit: m/s², about: "A level acceleration that stays above this is a real push, and no tilt."}
  compass_noise: {value: 0.1, unit: rad · √s, about: "Raise it to lean on the gyroscope for the heading for longer."}
  compass_wander: {value: 0.03, unit: rad, about: "The magnetometer's error that lasts, from iron nearby."}
  rest_rate: {value: 0.03, unit: rad/s, about: "Slower turning counts as rest, where the gyroscope reads its bias."}

states:
  q:
    rotation: true
    initial: first_orientation
    std: 0.6 if shaken else 0.1       # rad: how far from up the first acceleration may point
    hidden: true
  bias: {size: 3, std: bias_size, unit: rad/s}
  velocity: {parts: [east, north], std: 1 if shaken else 0.1, hidden: true}  # m/s: of a hand that moves, or does not
  compass_error: {std: compass_wander, hidden: true}

memory:
  period: {initial: 0.01, next: "min(dt, 1)"}  # s between frames: 100 Hz until it is known, and a gap is no period
  age: {initial: 0 if shaken else heading_age, next: 0 if lost else age + dt}
  motion: {initial: 2 * rest_rate, next: "max(motion * exp(-dt / moment), norm(spin))"}
  # The mean force over the last moment: its level part, and its upward part.
  push: {parts: [east, north], next: "0 if lost else push + (force[:2] - push) * recent"}
  weight: {initial: gravity, next: "gravity if lost else weight + (force[2] - weight) * recent"}
  pushed: {initial: 1, next: 1 if lost else pushed + ((excess_push > 0) - pushed) * dt / (dt + longest_push)}
  leaning: {next: leaning + dt if leans and not lost else 0}
  # The field's usual level and upward parts, and by what share of its strength it has lately differed from them.
  usual:
    parts: [level, up]
    initial: ["norm(first_field[:2])", "first_field[2]"]
    next: usual + (field_parts - usual) * dt / (dt + learning_time) if has_field else usual
  disturbance:
    next: disturbance + (departure - disturbance) * dt / (dt + alarm_time) if has_field else disturbance

define:
  moment: 1                           # s: longer than a stride or a shake
  recent: dt / (dt + moment)          # the share of one step in a mean over that time
  tilt_age: 3                         # s from a start: the tilt has settled
  heading_age: 5                      # the heading has been found
  settled_age: 10                     # and it has settled too

  # Turning.
  spin: gyro - bias
  turned: q * from_rotvec(spin * dt)  # the orientation at the end of the step, when the readings were taken
  turn_noise: hypot(gyro_noise, gyro_scale_noise * certain(norm(spin)), lost_angle / sqrt(dt) if lost else 0)
  heading_search: 0.3                 # rad per √s: keeps the heading free to move until the compass has been heard

  # Levelling. A push that lasts is let through to the velocity, as noise, until it has lasted too long to be real.
  force: rotate(turned, certain(accel))
  # While the heading may be far wrong, shaking would seem to tell it. This takes away the force's slope in heading.
  heading_blind: (age < settled_age) * q_about_z * certain([force[1], -force[0]])
  lean: norm(push)
  excess_push: max(lean / sustained - 1, 0)
  longest_push: 10                    # s: a car has reached its speed by then
  accel_noise: 0.01                   # m/s per √s: an accelerometer's noise, generously
  push_noise: 10 * excess_push * (1 - pushed)**4  # m/s per √s: ample at first, and soon gone as `pushed` nears 1
  gentleness: max(tilt_age + 1 - age, 1)  # level gently at first, or a large tilt is taken for bias

  # Righting. A tilt that is far wrong, as after the gyroscope saturated, shows as weight missing from the vertical.
  # The velocity cannot mend that, since it stays small upside down too. So q is turned until the mean force points up.
  inverted_weight: -3                 # m/s²: well below the 0 of a free fall
  large_lean: 2.5                     # m/s²: a tilt of 15°
  missing_weight: lean**2 / (3 * gravity)  # a tilt takes lean² / 2g from the weight, and a real push takes nothing
  leans: weight < inverted_weight or lean > large_lean and weight < gravity - missing_weight
  toppled: leaning > 2 * moment
  hair: 1e-6                          # gives the turn an axis when it is exactly upside down
  righting: quaternion(hypot(lean, weight) + weight, push[1] + hair, -push[0], 0) if toppled else quaternion(1, 0, 0, 0)

  # Getting lost. After righting, or a turn during a gap in the frames, everything is doubted as at the start.
  hiccup: 0.05                        # s: frames that are this much later than two periods make a gap
  unseen_turn: 0.1                    # rad: a turn that levelling mends by itself
  lost: toppled or norm(spin) * max(dt - hiccup - 2 * period, 0) > unseen_turn
  lost_angle: 1.2                     # rad: nearly any orientation
  lost_speed: 2                       # m/s: what a wrong tilt may have summed by then

  # The compass is distrusted while the field's strength or dip differs from what it has been since the tilt settled.
  field: rotate(turned, compass)
  field_parts: ["norm(field[:2])", "field[2]"]
  departure: norm(field_parts - usual) / norm(field)
  longest_learning: 30                # s: a field that lasts this long is the new place's own
  learning_time: 0 if usual[0] == 0 else min(max(age - tilt_age, 0)**2, longest_learning)
  alarm_time: 0.05 if departure > disturbance else moment  # s: distrust comes within a few frames, and goes slowly
  distrust: 1 + (disturbance / 0.1)**4  # nothing for noise, and steep once the field is a tenth off
  iron_time: 20                       # s: how long `compass_error` lasts
  seen: rotate(q, compass)

  # Rest. Without a compass nothing else shows the bias about the vertical, so just before settling more is allowed.
  last_chance: settled_age - tilt_age < age < settled_age and usual[0] == 0
  resting: motion < rest_rate * (3 if last_chance else 1)  # three times as much covers a cheap gyroscope
  tremor: 10 * gyro_noise             # what counts as rest is ten times rougher than the gyroscope itself

inputs:
  gyro: {noise: turn_noise}

dynamics:
  next:
    q: certain(righting) * turned
    velocity: velocity + dt * (force[:2] + heading_blind)
    compass_error: compass_error * exp(-dt / iron_time)
  noise:
    q_about_z: heading_search if has_field and age < heading_age else 0
    bias: bias_drift
    velocity: lost_speed / sqrt(dt) if lost else accel_noise + push_noise
    compass_error: compass_wander * sqrt(2 / iron_time)

measurements:                         # each std is a density over √period, so that the frame rate does not matter
  - sensor: imu                       # it stays where it is
    gate: false
    observe:
      still: {parts: [east, north], value: 0, equals: velocity, std: sway * gentleness / sqrt(period)}
  - sensor: imu                       # the field points north: what it seems to be off is the heading's error
    when: has_field and age >= tilt_age
    gate: false
    observe:
      north:
        value: certain(atan2(seen[0], seen[1]))
        equals: q_about_z + compass_error
        std: compass_noise * distrust / sqrt(period)
  - sensor: imu                       # at rest the gyroscope reads its own bias
    when: resting
    gate: false
    observe:
      rest: {value: [imu.gx, imu.gy, imu.gz], equals: bias, std: tremor / sqrt(period)}

formerly:                             # how an earlier release saved it
  q: quaternion(q0, q1, q2, q3)
