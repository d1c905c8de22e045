# The heading is kept as a vector, `ahead`, and not as an angle. Position is linear in it, so a vehicle that starts from
# rest begins at (0, 0), "any direction", and finds its heading as it moves off, with no guess to recover from.
about: A car or a rover, from GNSS, a gyro and a wheel speed. It publishes position, `heading` and `speed`.
include: [first_fix, speed_and_course, fixes]

sensors:
  gyro: {about: "The sensor with `yaw_rate`, anticlockwise from above.", optional: true, fields: {yaw_rate: rad/s}}
  wheel: {about: "The sensor with `speed`, negative in reverse.", optional: true, fields: {speed: m/s}}

params:
  gyro_noise: {value: 0.005, unit: rad/s, about: "The scatter of one gyro sample, with the engine running."}
  gyro_drift: {value: 0.00005, unit: rad/s per √s, about: How fast the gyro's bias changes.}
  wheel_noise: {value: 0.1, unit: m/s, about: The scatter of the wheel's speed.}
  still_turn:
    {value: 0.15, unit: rad/s, about: "At a standstill, a slower turn is gyro bias; 0 if it can turn on the spot."}
  fix_noise: 1                        # an antenna on a roof sees the sky well
  fix_wander: 0.7
  speed_noise: 0.15

states:
  speed: {initial: "either(gnss.speed, 0)", std: 30, unit: m/s}  # any speed on a road
  yaw_rate: {std: 0.3, unit: rad/s}   # a sharp corner
  ahead: {parts: [east, north], initial: [0, 1e-6], std: 1, hidden: true}  # not quite 0, so that it has an angle

memory:
  age: {next: age + dt}

define:
  velocity: speed * ahead
  straight_slip: 0.0007               # rad per √s: the heading's drift on a straight road
  turn_slip: 0.015                    # of the yaw rate, per √s: the tyres slip, and the gyro's scale is in doubt
  slip: hypot(straight_slip, turn_slip * yaw_rate)
  # A receiver's speed has no sign, so a slow one waits until the wheel has had time to tell ahead from astern.
  wheel_wait: 0.3                     # s
  fastest_reverse: 5                  # m/s: any faster is forwards
  slowest_reverse: 0.2                # m/s: any slower may be noise
  sense: -1 if speed < -slowest_reverse else 1
  ground_speed: either(gnss.speed, abs(speed))
  fixed: has(gnss.lat) and (age > wheel_wait or ground_speed > fastest_reverse)
  # In a turn the antenna swings about the rear axle, and the receiver's course lags.
  antenna_arm: 0.5                    # m
  course_lag: 0.1                     # s
  best_course: 0.005                  # rad: no receiver's course is better
  crawl: 0.01                         # m/s: keeps the quotient below finite
  sideways_noise: hypot(speed_noise, antenna_arm * yaw_rate)
  course_noise: hypot(sideways_noise / max(ground_speed, crawl), best_course, course_lag * yaw_rate)
  found_length: 0.7                   # once `ahead` is this long, it has a direction

dynamics:
  rate: {ahead: "yaw_rate * [-ahead[1], ahead[0]]"}
  noise:
    speed: 1                          # m/s per √s: ordinary driving and braking
    yaw_rate: 0.15                    # rad/s per √s: ordinary steering
    ahead: slip
  max_step: 0.2                       # s: a few degrees of a turn

measurements:
  - sensor: gnss
    when: fixed and has(gnss.speed)
    observe:
      speed: {value: ground_speed, equals: sense * speed, std: speed_noise}
  - sensor: gnss
    when: fixed and has(gnss.course) and ground_speed >= rest_speed
    observe:
      ahead: {parts: [east, north], value: sense * stated_direction, equals: ahead, std: course_noise}
  - sensor: gnss                      # with no course, only this holds `ahead` to length 1, and tells it from the speed
    when: fixed and not has(gnss.course) and abs(speed) >= rest_speed and norm(ahead) > found_length
    gate: false
    observe:
      length: {value: 1, equals: norm(ahead), std: 0.1}  # loosely, since it is said again at every fix

outputs:
  heading: {equals: "degrees(atan2(ahead[0], ahead[1])) % 360", unit: °, angle: degrees}

with:
  gyro:
    states:
      gyro_bias: {std: 0.1, unit: rad/s}  # a cheap gyro's, uncalibrated
    dynamics:
      noise: {gyro_bias: gyro_drift}
    measurements:
      - sensor: gyro
        gate: 50                      # a pothole or a swerve is real, and dropping it would bend the track
        observe:
          yaw_rate: {equals: yaw_rate + gyro_bias, std: gyro_noise}
  wheel:
    states:
      wheel_scale: {initial: 1, std: 0.05}  # tyres of another size, or worn
    define:
      still_wheel: 0.02               # m/s: a wheel that reads less stands
      still_speed: 0.05               # m/s: and the estimate must agree
    dynamics:
      noise: {wheel_scale: 0.0002}    # per √s: tyres warm up by a percent within the hour
    measurements:
      - sensor: wheel
        gate: 15                      # hard braking is real too
        observe:
          speed: {equals: wheel_scale * speed, std: wheel_noise}
      - sensor: wheel                 # a vehicle that stands does not turn, which shows the gyro's bias
        when: abs(wheel.speed) < still_wheel and abs(speed) < still_speed and abs(yaw_rate) < still_turn
        gate: false
        observe:
          standing: {value: 0, equals: yaw_rate, std: 0.005}  # rad/s: it rocks on its springs

without:
  wheel:
    # Nothing tells ahead from astern, so it is taken to drive forwards. Nothing may tell that it moves off, either: so
    # its speed starts above 0, and `ahead` is free to grow until it has a direction.
    states:
      speed: {initial: "either(gnss.speed, rest_speed)", min: "rest_speed / 10"}
    dynamics:
      noise: {ahead: "hypot(slip, max(1 - certain(norm(ahead)) / found_length, 0))"}
