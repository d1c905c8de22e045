# The heading is kept as a vector, `ahead`, and not as an angle. Position is linear in it, so a vehicle that starts from
# rest begins at (0, 0), "any direction", and finds its heading as it moves off, with no guess to recover from.
about: A car or a rover, from GNSS, a gyro and a wheel speed. It publishes position, `heading` and `speed`.
include: [first_fix, speed_and_course, {type: fixes, antenna: antenna, doubt: unproven}]

sensors:
  gyro: {about: "The sensor with `yaw_rate`, anticlockwise from above.", optional: true, fields: {yaw_rate: rad/s}}
  wheel: {about: "The sensor with `speed`, best negative in reverse.", optional: true, fields: {speed: m/s}}

params:
  antenna_forward: {value: 0, unit: m, about: How far the antenna is ahead of the point whose position is published.}
  antenna_left: {value: 0, unit: m, about: How far it is to the left of that point.}
  gyro_noise: {value: 0.005, unit: rad/s, about: "The scatter of one gyro sample, with the engine running."}
  gyro_drift: {value: 0.00005, unit: rad/s per √s, about: How fast the gyro's bias changes.}
  still_turn:
    {value: 0.15, unit: rad/s, about: "At a standstill, a slower turn is gyro bias; 0 if it can turn on the spot."}
  fix_noise: 1                        # an antenna on a roof sees the sky well
  fix_wander: 0.7
  speed_noise: 0.15
  speed_wander: 0.01

states:
  speed: {initial: "either(gnss.speed, 0)", std: 30, unit: m/s}  # any speed on a road
  yaw_rate: {std: 0.3, unit: rad/s}   # a sharp corner
  ahead: {parts: [east, north], initial: [0, 1e-6], std: 1, hidden: true}  # not quite 0, so that it has an angle
  overhang: {std: usual_overhang, hidden: true}  # m: of the published point, ahead of the axle that it turns about

memory:
  age: {next: age + dt}

define:
  left: "[-ahead[1], ahead[0]]"
  velocity: speed * ahead + yaw_rate * overhang * left
  antenna: antenna_forward * ahead + antenna_left * left
  usual_overhang: 0.5                 # m
  straight_slip: 0.0007               # rad per √s: the heading's drift on a straight road
  turn_slip: 0.015                    # of the yaw rate, per √s: the tyres slip, and the gyro's scale is in doubt
  slip: hypot(straight_slip, turn_slip * yaw_rate)
  skid: 0.05 * sqrt(abs(certain(speed)) + 0.01)  # m per √s: bumps and slopes add 5 cm over a metre, and 50 cm over 100
  corner_time: 4                      # s: without a gyro a turn fades, or a spin that fits the fixes would never end
  found_length: 0.7                   # once `ahead` is this long, it has a direction
  # A gyro that is found wrong has led the estimate astray. The receiver alone then decides.
  free_shifting: 3                    # m per √s
  free_turning: 0.3                   # rad per √s
  shifting: hypot(skid, regret, misled * free_shifting)
  regret: echo / 2 * exp(-age / 2)    # m per √s: echoes that show in the first seconds were in the first fix too

  # A receiver's speed has no sign, so a slow one waits until the wheel has had time to tell ahead from astern.
  wheel_wait: 0.3                     # s
  fastest_reverse: 5                  # m/s: any faster is forwards
  slowest_reverse: 0.2                # m/s: any slower may be noise
  sense: -1 if speed < -slowest_reverse else 1
  ground_speed: stated_speed if has_speed else abs(certain(speed))
  # In a turn the antenna swings about the axle. In a very tight one, its motion says little of the vehicle's.
  swing: yaw_rate * (overhang + antenna_forward)
  pivoting: ground_speed < 2 * abs(yaw_rate) * hypot(overhang + antenna_forward, antenna_left, usual_overhang)
  usable: (age > wheel_wait or ground_speed > fastest_reverse) and not (pivoting and has_turned)
  has_turned: feels_turns and abs(yaw_rate) > 0.1  # rad/s: more than a gyro's bias
  best_course: 0.005                  # rad: no receiver's course is better
  crawl: 0.01                         # m/s: keeps a quotient finite
  pace: max(ground_speed, crawl)

dynamics:
  rate:
    ahead: yaw_rate * left
    yaw_rate: -yaw_rate * (1 if misled else (not feels_turns) / corner_time)
  noise:
    lat: shifting / metres_per_degree_lat(lat)
    lon: shifting / max(metres_per_degree_lon(lat), shortest_degree)
    speed: 1                          # m/s per √s: ordinary driving and braking
    yaw_rate: 0.15                    # rad/s per √s: ordinary steering
    ahead: hypot(slip, misled * free_turning)
  max_step: 0.2                       # s: a few degrees of a turn

measurements:                         # `velocity_error` is along the way, and across it
  - sensor: gnss
    when: has_speed and usable
    observe:
      speed:
        value: stated_speed
        equals: sense * (speed - yaw_rate * antenna_left) + velocity_doubt * velocity_error[0]
        std: velocity_noise
  - sensor: gnss
    when: has_course and usable and ground_speed >= rest_speed
    observe:
      ahead:
        parts: [east, north]
        value: sense * stated_direction
        equals: ahead + left * (sense * swing + velocity_doubt * velocity_error[1]) / pace
        std: hypot(velocity_noise / pace, best_course)
  - sensor: gnss                      # with no course, only this holds `ahead` to length 1, and tells it from the speed
    when: valid and not has_course and abs(speed) >= rest_speed and found
    gate: false
    observe:
      length: {value: 1, equals: norm(ahead), std: length_noise}  # loosely, since it is said again at every fix

outputs:
  heading: {equals: "degrees(atan2(ahead[0], ahead[1])) % 360", unit: °, angle: degrees}

with:
  gyro:
    include: [yaw_gyro]
  wheel:
    include: [wheel]
    patience: 10 s                    # it can coast through a glitch of the fixes that lasts so long
    memory:
      driven: {next: driven + abs(speed) * dt}
    # With the speed measured, a false heading would last. So none is drawn from the first few fixes, until they have
    # shown whether they have echoes; and it counts as found once it has driven ten times their error, which gives 8°.
    define:
      town_error: 20                  # m
      is_new: age < 2 * longest_stride and in_a_row < 5
      unproven: town_error * (is_new and accuracy == 0 and not (has_course or is_set_for_rtk))
      found: norm(ahead) > found_length and driven > 10 * spread
      length_noise: 0.3

without:
  gyro:
    define: {feels_turns: 0, misled: 0}
  wheel:
    # Nothing tells ahead from astern, so it is taken to drive forwards. Nothing may tell that it moves off, either: so
    # its speed starts above 0, and `ahead` is free to grow until it has a direction.
    states:
      speed: {initial: "either(gnss.speed, rest_speed)", min: "rest_speed / 10"}
    define: {found: norm(ahead) > found_length, length_noise: 0.1, unproven: 0}
    dynamics:
      noise: {ahead: "hypot(slip, misled * free_turning, max(1 - certain(norm(ahead)) / found_length, 0))"}
