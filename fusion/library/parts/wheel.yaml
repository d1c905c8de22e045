about: The wheel of `vehicle`, which need not tell forwards from backwards.
include: [wheel_scale]

memory:
  # A wheel that has never read backwards may have no sign. It then reverses while the receiver goes against `ahead`.
  signed: {next: signed or wheel.speed < -slowest_reverse}
  backing: {next: found and goes_astern}
  astern: {next: backing if live(gnss) else astern and wheel.speed >= still_wheel}
  stood_lat: {next: stood_lat if stands and stood_lat != 0 else lat * stands * found}  # 0 while the wheel turns
  stood_lon: {next: stood_lon if stands and stood_lon != 0 else lon * stands * found}

define:
  stands: abs(wheel.speed) < still_wheel
  dragged: hypot(east_of(lat, lon, stood_lat, stood_lon), north_of(lat, lon, stood_lat, stood_lon))
  goes_astern: >-
    moving and dot(stated_direction, ahead) < -0.5 if has_course
    else dot(travel, ahead) < -max(1.5 * travel_noise, slowest_travel)
  wheel_speed: -wheel.speed if astern and not signed and wheel.speed < fastest_reverse else wheel.speed
  still_speed: 0.05                   # m/s: at a standstill, the estimate must agree with the wheel

measurements:
  - sensor: wheel
    when: not wheel_is_wrong
    gate: 15                          # hard braking is real too
    observe:
      speed: {value: wheel_speed, equals: wheel_scale * speed, std: wheel_noise}
  - sensor: wheel                     # a vehicle that stands does not turn, which shows the gyro's bias
    when: stands and abs(speed) < still_speed and abs(yaw_rate) < still_turn
    gate: false
    observe:
      standing: {value: 0, equals: yaw_rate, std: 0.005}  # rad/s: it rocks on its springs

checks:
  wheel_slips:
    when: stood_lat != 0 and stood_lon != 0 and dragged > max(10 * spread, 0.5)
    say: >-
      wheel.speed reads 0, but the receiver has moved {dragged} m and is followed: the wheels slip, the vehicle is being
      carried, or the encoder is stuck
