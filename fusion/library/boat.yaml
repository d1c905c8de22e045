# Current and leeway part the course from the heading, so the two are estimated apart. The offset between the antennas
# is kept in the hull's frame, where it is constant.
about: One or two GNSS receivers and a compass on a hull. It publishes position, `speed`, `course` and `heading`.
include: [position, free_motion, receiver]

sensors:
  gnss: {about: The receiver whose antenna's position is published.}
  gnss2: {about: A second receiver., optional: true}
  compass: {about: "The sensor with `heading`, clockwise from true north.", optional: true, fields: {heading: °}}

params:
  acceleration: {value: 0.4, about: "How freely the velocity changes, with the antennas' sway in a swell."}
  turn_change: {value: 2, unit: °/s per √s, about: "How freely its turning changes: 0.5 on a ship, 5 on a dinghy."}
  compass_noise: {value: 1, unit: °, about: The scatter of the compass.}
  antenna_distance: {value: 30, unit: m, about: Roughly the most that the two antennas could be apart.}
  fix_wander: 1                       # the sky is open at sea, so the error is smaller
  wander_time: 300                    # and it changes more slowly
  rest_speed: 0.3                     # a boat drifts steadily, so even a slow course is of use

with:
  compass:
    states:
      bow: {std: 1000, angle: degrees, hidden: true}  # so wide that the first reading alone decides
      turn_rate: {std: 5, unit: °/s}  # a brisk turn
    define:
      turn_time: 20                   # s: a turn fades, so that the heading does not spin for ever without the compass
    dynamics:
      rate: {bow: turn_rate, turn_rate: -turn_rate / turn_time}
      noise: {turn_rate: turn_change}
      max_step: 0.5                   # s: a few degrees of a turn
    measurements:
      - sensor: compass
        observe:
          heading: {equals: bow, std: compass_noise}
    outputs:
      heading: {equals: bow % 360, unit: °, angle: degrees}

  gnss2:
    include:
      - type: receiver
        gnss: gnss2
        prefix: second_
        antenna: apart
        swing: radians(turn_rate) * [apart[1], -apart[0]]
    states:
      offset: {parts: [forward, starboard], std: antenna_distance, unit: m}
    memory:                           # 1 without the compass, and fading within a second or so once it is back
      blind: {initial: 1, next: "blind + (1 - live(compass) - blind) * (1 - exp(-dt))"}
    define:
      facing: radians(bow if live(compass) else certain(bow))
      apart: offset[0] * [sin(facing), cos(facing)] + offset[1] * [cos(facing), -sin(facing)]
      # Without the compass the hull may turn further than a linearisation holds, so the offset takes up the turn.
      flexing: 0.002                  # m per √s: a mast's own movement
      unseen_turn: 0.1                # rad per √s, while the compass is silent
      heading_jump: 2                 # rad per √s, as it comes back and corrects the heading
    dynamics:
      noise:
        offset: flexing + (heading_jump * blind if live(compass) else unseen_turn) * certain(norm(offset))
    without:
      compass:                        # the hull's frame is unknown, so the offset is east and north, and of no interest
        states: {offset: {hidden: true}}
        define: {bow: 0, turn_rate: 0}
