about: What a GNSS receiver says of its own motion, where it says anything. It measures nothing by itself.

sensors:
  gnss:
    about: A GNSS receiver, with `lat` and `lon`, and perhaps `speed`, `course` and `hdop`.
    fields: {speed: {unit: m/s, optional: true}, course: {unit: °, optional: true}}

settings:
  prefix: {value: "", about: Sets the names of a second receiver apart from those of the first.}

params:
  speed_noise: {value: 0.25, unit: m/s, about: The scatter of the receiver's speed.}
  rest_speed: {value: 0.5, unit: m/s, about: "Below this speed, the receiver's course is ignored."}

define:
  ${prefix}stated_speed: either(gnss.speed, 0)
  ${prefix}stated_course: radians(either(gnss.course, 0))
  ${prefix}stated_direction: "[sin(${prefix}stated_course), cos(${prefix}stated_course)]"
