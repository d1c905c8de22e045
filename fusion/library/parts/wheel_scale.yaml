about: The scale of a wheel whose reading is the model's `wheel_speed`, and a check of its unit against the fixes.
include: [speed_and_course]

sensors:
  wheel: {fields: {speed: m/s}}

params:
  wheel_noise: {value: 0.1, unit: m/s, about: The scatter of the wheel's speed.}

states:
  wheel_scale: {initial: 1, std: 0.05}  # tyres of another size, or worn

memory:
  rolled: {next: rolled + (wheel_speed - rolled) * travel_share}  # the same mean as `travel`
  wheel_ratio: {initial: 1, next: wheel_ratio + (seeming_wheel_ratio - wheel_ratio) * verdict_share * live(wheel)}

define:
  still_wheel: 0.02                   # m/s: a wheel that reads less stands
  seeming_wheel_ratio: min(abs(rolled) / max(norm(travel), slowest_travel), largest_ratio)
  wheel_is_wrong: wheel_ratio > wrong_ratio

dynamics:
  noise: {wheel_scale: 0.0002}        # per √s: tyres warm up by a percent within the hour

checks:
  wheel_unit:
    when: wheel_is_wrong
    say: >-
      the wheel's speed is {wheel_ratio} times what the fixes show, so it is not in m/s and is left out: give the field
      `speed` its unit, `unit: km/h` for 3.6 times or `unit: mph` for 2.2, or else a `scale`
