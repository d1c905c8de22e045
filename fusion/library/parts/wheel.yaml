about: The wheel of `vehicle`, which need not tell forwards from backwards.
include: [wheel_scale]

memory:
  # A wheel that has never read backwards may have no sign. It then reverses while the receiver goes against `ahead`.
  signed: {next: signed or wheel.speed < -slowest_reverse}
  backing: {next: found and goes_astern}
  astern: {next: backing if live(gnss) else astern and wheel.speed >= still_wheel}

define:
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
    when: abs(wheel.speed) < still_wheel and abs(speed) < still_speed and abs(yaw_rate) < still_turn
    gate: false
    observe:
      standing: {value: 0, equals: yaw_rate, std: 0.005}  # rad/s: it rocks on its springs
