# The gyroscope turns the orientation. The accelerometer is not taken for gravity: it is turned to the earth's axes
# (east, north, up) and summed to a level velocity, which should stay small. Shaking then cancels itself, and only a
# tilt error, which makes that velocity run away, is corrected. The magnetometer corrects the heading alone.
# Each correction is trusted less as its own errors grow, so a runner and a tripod need no different params.
about: Orientation from an IMU. It publishes a quaternion, `roll`, `pitch`, `yaw` and the gyroscope's biases.
include:
  - imu_checks                        # the inputs `gyro`, `accel` and `compass`, and whether they are sound
  - orientation                       # the outputs

params:
  gyro_noise: {value: 0.0003, unit: rad/s per √Hz, about: The gyroscope's noise.}
  gyro_scale_noise: {value: 0.003, unit: √s, about: The further noise for each rad/s of turning.}
  bias_size: {value: 0.05, unit: rad/s, about: Roughly how large the gyroscope's bias may be.}
  bias_drift: {value: 0.0001, unit: rad/s per √s, about: How fast that bias changes.}
  sway: {value: 0.15, unit: m/s · √s, about: "Raise it to lean on the gyroscope for longer; lower levels sooner."}
  sustained: {value: 0.5, unit: m/s², about: "A level acceleration that stays above this is a real push, and no tilt."}
  compass_noise: {value: 0.1, unit: rad · √s, about: "Raise it to lean on the gyroscope for the heading for longer."}
  compass_wander: {value: 0.02, unit: rad, about: "The magnetometer's error that lasts, from iron nearby."}
  rest_rate: {value: 0.03, unit: rad/s, about: "Slower turning counts as rest, where the gyroscope reads its bias."}

states:                               # those that never change come last, which is cheaper
  q: {rotation: true, initial: first_orientation, std: 0.6 if shaken else 0.1, hidden: true}  # rad: from one frame
  velocity: {parts: [east, north], std: 0.1, hidden: true}  # m/s: of a hand that holds it still
  bias: {size: 3, std: bias_size / 5, unit: rad/s}  # narrow, or it would soak up the errors of a start in motion
  compass_error: {std: compass_wander, hidden: true}
  gyro_scale: {initial: 1, std: 0.003, hidden: true}  # a calibrated gyroscope's
  accel_lag: {initial: 0.5, std: 1, hidden: true}     # steps: its sample belongs to the middle of one, give or take
  compass_lag: {std: 0.03, hidden: true}  # s: a magnetometer is slower than a gyroscope

memory:
  period: {initial: 0.01, next: "min(dt, 1)"}  # s between frames: 100 Hz until it is known, and a gap is no period
  age: {next: 0 if lost else mean_time if starts_still else age + dt}
  smooth_gyro: {initial: [imu.gx, imu.gy, imu.gz], next: smoothed}
  motion: {initial: 2 * rest_rate, next: "max(motion * exp(-dt / moment), norm(smoothed - bias))"}
  # The mean force, level and upward, and the mean squares of the level force and the level velocity.
  push: {parts: [east, north], next: "0 if aligning else mean_force[:2]"}
  weight: {next: "norm(mean_force) if aligning else mean_force[2]"}
  shake: {initial: (gravity / 6)**2 * shaken, next: "shake + (dot(force[:2], force[:2]) - shake) * lately"}
  stir: {next: "shake * (2 * stride)**2 if aligning else stir + (dot(velocity, velocity) - stir) * lately"}
  pushed: {initial: 1, next: 1 if lost else pushed + ((excess_push > 0) - pushed) * dt / (dt + longest_push)}
  leaning: {next: leaning + dt if leans and not lost else 0}
  # The field's usual level and upward parts, and by what share it has differed from them: at worst, and on average.
  field_age: {next: 0 if lost else field_age + dt * hears}
  usual: {parts: [level, up], next: "[norm(mean_field[:2]), mean_field[2]] if finds_north else usual + change * learnt"}
  disturbance: {next: "max(hypot(departure, eastward), disturbance * exp(-dt / mean_time))"}
  unrest: {next: most_unrest * (not is_still) if aligning else unrest + (capped - unrest) * hears * lately}
  veer: {next: 0 if aligning else veer + (off_north * is_clean - veer) * hears * recent}

define:
  moment: 1                           # s: longer than a shake
  stride: 0.3                         # s: a runner's
  mean_time: 3                        # s: over which the swings of an arm cancel
  recent: dt / (dt + (age if aligning else mean_time / 2))  # the share of one step in a short mean
  lately: dt / (dt + min(age + stride, 7))                  # and in one over 7 s, a few changes of direction

  # Turning. Each sensor's reading is turned on by what the body has turned since it was taken.
  spin: gyro * gyro_scale - bias
  turned: q * from_rotvec(spin * dt)
  force: rotate(certain(turned), bounded_accel - accel_lag * dt * certain(cross(spin, bounded_accel)))
  bounded_accel: clip(accel, -16 * gravity, 16 * gravity)  # no range goes further, so more is a garbled frame
  field: certain(rotate(turned, timely_compass))
  timely_compass: compass - compass_lag * certain(cross(spin, compass))
  turn_noise: hypot(gyro_noise, gyro_scale_noise * certain(norm(spin)))
  most_bias: 4 * bias_size            # no fault drives the bias further
  known_bias: bias                    # for the checks

  # Aligning. One frame tells little in motion, so at first q is simply turned until the mean force points up and the
  # mean field north. The error that q had is then forgotten, and that of these means takes its place.
  aligning: age < mean_time or lost
  finds_north: hears and (aligning or field_age == 0)
  mean_force: "[push[0], push[1], weight] * (1 - recent) + force * recent"
  mean_field: "[0, usual[0], usual[1]] * (1 - learnt) + field * learnt"
  hair: 1e-6                          # gives the turn an axis when it is exactly upside down
  upright: quaternion(norm(mean_force) + mean_force[2], mean_force[1] + hair, -mean_force[0], 0)
  northward: from_euler(0, 0, atan2(mean_field[0], mean_field[1]) if finds_north else 0)
  alignment: certain(northward * (upright if aligning else quaternion(1, 0, 0, 0)))
  forgets: [aligning, aligning, finds_north or lost or compass_frozen or compass_astray]
  any_angle: 1.8                      # rad: the std of an angle of which nothing is known
  tilt_doubt: any_angle if lost else hypot(0.02, 2 * sqrt(shake) / gravity * stride / (age + stride))  # 0.02 g of offset
  heading_doubt: min(hypot(0.3, 3 * tilt_doubt), any_angle) if finds_north else any_angle  # a steep field triples a tilt
  # What lies still needs no more of that, and will soon show even a large bias, so that is allowed for.
  starts_still: 2 * stride < age < mean_time and is_still and shake < calm_force**2 and not lost

  # Levelling. A push that lasts is let through to the velocity, as noise, until it has lasted too long to be real.
  roaming: hypot(sway, 1.2 * min(sqrt(stir), 2))  # a velocity lasts 1.2² s or so, and beyond 2 m/s it is likelier a tilt
  lean: norm(push)
  excess_push: max(lean - 0.7 * sqrt(shake) - 0.3 * sustained, 0)  # shaking leaves less than 0.7 of itself in the mean
  longest_push: 15                    # s: a car has reached its speed by then
  accel_noise: 0.01                   # m/s per √s: an accelerometer's noise, generously
  push_noise: 300 * roaming * excess_push * (1 - pushed)**4  # m/s per √s: ample at first, and gone as `pushed` nears 1
  lean_noise: excess_push / gravity * pushed**4              # rad per √s: from then on, it is the tilt that gives way

  # Getting lost, and aligning anew. A tilt that is far wrong, as after the gyroscope saturated, shows as weight missing
  # from the vertical. The velocity cannot mend that, since it stays small upside down too.
  inverted_weight: -3                 # m/s²: well below the 0 of a free fall
  large_lean: 2.5 if is_gentle else max(weight, 2.5)  # m/s²: a tilt of 15°, or 45° where blows may be clipped
  missing_weight: lean**2 / (3 * gravity)  # a tilt takes lean² / 2g from the weight, and a real push takes nothing
  leans: weight < inverted_weight or lean > large_lean and weight < gravity - missing_weight
  hiccup: 0.05                        # s: frames that are this much later than two periods make a gap
  unseen_turn: 0.1                    # rad: a turn in a gap that levelling mends by itself
  lost: imu_unsound or leaning > 2 * moment or norm(spin) * max(dt - hiccup - 2 * period, 0) > unseen_turn

  # The compass. What bends the field's strength or dip bends its direction as much, so that is the measure of its noise.
  hears: compass_sound and stuck_time < moment
  learnt: hears * dt / (dt + min(field_age * (1 if aligning else distrust), 40))  # s: by then a field is the place's own
  change: "clip([norm(field[:2]), field[2]] - usual, -2 * norm(usual), 2 * norm(usual))"  # more tells no more
  departure: norm(change) / norm(usual) if hears and field_age > 0 else 0
  eastward: clip(field[0] / norm(usual), -2, 2) if hears and not aligning and field_age > 0 else 0
  most_unrest: 0.15                   # as in a building of steel; a larger departure is a magnet's
  capped: min(departure, most_unrest)
  distrust: 1 + (disturbance / 0.25)**4  # nothing for noise, and steep once the field is a quarter off
  field_noise: hypot(compass_noise, 2 * unrest) * sqrt(distrust)  # the field's level part is about half of it
  iron_time: 60                       # s: how long `compass_error` lasts
  seen: rotate(certain(q), timely_compass)
  off_north: atan2(seen[0], seen[1]) * certain(min(norm(seen[:2]) / usual[0], 1.5)) if hears and usual[0] > 0 else 0
  # A clean field that stays off north is right after all, and one that seems uncalibrated was never right.
  is_clean: departure < most_unrest / 2 or misfit > bad_misfit / 2 and meddled == 0
  veer_noise: 0.2 * max(abs(veer) - 0.15 - 4 * unrest, 0) * hears  # rad per √s: either way, the heading gives way

  # Rest. Without a compass nothing else shows the bias about the vertical, so once the tilt has settled more is allowed.
  smoothed: smooth_gyro + (gyro - smooth_gyro) * dt / (dt + 0.1)  # s: a motor's vibration is no turning
  last_chance: 7 < age < 10 and usual[0] == 0  # s: levelling has found the other two biases by then
  resting: motion < rest_rate * (3 if last_chance else 1)  # three times as much covers a cheap gyroscope
  tremor: 10 * gyro_noise             # what counts as rest is ten times rougher than the gyroscope itself

dynamics:
  next:
    q: alignment * from_rotvec(-forgets * [q_about_x, q_about_y, q_about_z]) * turned
    bias: bias + certain(clip(bias, -most_bias, most_bias) - bias)
    velocity: "0 if aligning else velocity + dt * (force[:2] + gravity * [q_about_y, -q_about_x])"
    compass_error: compass_error * exp(-dt / iron_time)
  noise:
    q: "forgets * [tilt_doubt, tilt_doubt, heading_doubt] / sqrt(dt) + turn_noise + [lean_noise, lean_noise, veer_noise]"
    bias: bias_size / sqrt(dt) if starts_still else bias_drift
    velocity: hypot(sway, sqrt(stir)) / sqrt(dt) if aligning else accel_noise + push_noise
    compass_error: compass_wander * sqrt(2 / iron_time)

measurements:                         # each std is a density over √period, so that the frame rate does not matter
  - sensor: imu                       # it stays where it is
    gate: false
    observe:
      still: {parts: [east, north], value: 0, equals: velocity, std: roaming / sqrt(period)}
  - sensor: imu                       # the field points north: what it seems to be off is the heading's error
    when: hears and age >= mean_time
    gate: false
    observe:
      north: {value: 0, equals: q_about_z + compass_error - off_north, std: field_noise / sqrt(period)}
  - sensor: imu                       # at rest the gyroscope reads its own bias
    when: resting
    gate: false
    observe:
      rest: {value: smooth_gyro, equals: bias, std: tremor / sqrt(period)}

formerly:                             # how an earlier release saved it
  q: quaternion(q0, q1, q2, q3)
