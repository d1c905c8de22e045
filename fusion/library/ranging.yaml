# A filter that linearises ranges about a bad guess can settle on a mirror image of the truth. So this one first
# searches, with an equation that is linear and needs no guess. With p and the anchor a measured from the first anchor,
#
#     range² − height² − |a|² = |p|² − 2 a·p
#
# and |p|² is a state of its own, `square`. Then it tracks with the ranges themselves. It keeps the share of recent
# ranges that missed the estimate, and searches again when that is too high.
about: A tag's position in a plane, from its ranges to anchors and perhaps two wheels. It publishes `x` and `y`.

sensors:
  uwb:
    about: The sensor with `range` and the anchor's `x`, `y` and perhaps `z` (or `ax`, or `anchor_x`, and so on).
    fields:
      range: m
      x: &place {unit: m, optional: true}
      y: *place
      z: *place
      ax: *place
      ay: *place
      az: *place
      anchor_x: *place
      anchor_y: *place
      anchor_z: *place
  wheel:
    about: A sensor with the wheel speeds `left` and `right`. It adds `yaw` and `turn_scale`.
    optional: unless named
    fields: {left: m/s, right: m/s}

params:
  tag_height: {value: 1, unit: m, about: "The tag's height, measured as the anchors' z is; unused if they have none."}
  range_noise: {value: 0.12, unit: m, about: The scatter of one range.}
  bias_spread: {value: 0.15, unit: m, about: Roughly how long or short all ranges may be.}
  wander: {value: 0.05, unit: m, about: "The error of position that lasts, as from each anchor's own bias."}
  miss_distance: {value: 1, unit: m, about: A range this far from the estimate counts as a miss.}
  acceleration: {value: 0.8, unit: m/s per √s, about: How freely the tag changes speed where no wheels tell.}
  track_width: {value: 0.157, unit: m, about: "The distance between the wheels: measure yours."}
  wheel_noise: {value: 0.02, unit: m per √s, about: How much the wheels slip.}

start:                                # dividing by `located` keeps the filter waiting until a frame names an anchor
  first: anchor / located
  first_range: uwb.range

states:
  x: {initial: "first[0] + beside", std: first_reach, unit: m}
  y: {initial: "first[1] + beside", std: first_reach, unit: m}
  wander_x: {std: wander, hidden: true}
  wander_y: {std: wander, hidden: true}
  square: {std: first_reach**2, hidden: true}

memory:
  searched:
    next: 0 if lost else searched + min(dt, search_time / search_steps)
  misses:                             # it moves with each range
    next: 0 if searching else misses + located * (missed - misses) / recent_ranges

define:
  anchor:
    - either(uwb.anchor_x, either(uwb.ax, either(uwb.x, 0)))
    - either(uwb.anchor_y, either(uwb.ay, either(uwb.y, 0)))
  height: either(uwb.anchor_z, either(uwb.az, either(uwb.z, tag_height))) - tag_height
  located: (has(uwb.anchor_x) or has(uwb.ax) or has(uwb.x)) and (has(uwb.anchor_y) or has(uwb.ay) or has(uwb.y))
  distance: hypot(x + wander_x - anchor[0], y + wander_y - anchor[1], height)
  wander_time: 20                     # s: how long the wander lasts, as the tag moves among the reflections
  wander_noise: wander * sqrt(-expm1(-2 * dt / wander_time) / dt)

  # The search.
  beside: 0.1                         # m: on the anchor itself, a range has no slope
  room: 10                            # m: the least area to search
  widely: 3                           # times a distance: so wide a guess says nothing
  first_reach: room + widely * abs(first_range)
  reach: hypot(x - first[0], y - first[1], 1)
  search_time: 1                      # s: a search lasts at least this long, to hear every anchor
  search_steps: 12                    # and at least this many frames: three rounds of four anchors
  searching: searched < search_time

  # Getting lost. A blocked path only ever lengthens a range, so a short one counts for more.
  excess: uwb.range - distance - range_bias
  short_weight: 3
  missed: (excess > miss_distance) + short_weight * (excess < -miss_distance)
  recent_ranges: 70                   # enough that a person who walks by is no reason to search
  lost_share: 0.3                     # above one blocked anchor in four, and below a mirror image's one in three
  lost: misses > lost_share and not searching
  restart: (room + reach) / sqrt(dt) if lost else 0

dynamics:
  next:
    wander_x: wander_x * exp(-dt / wander_time)
    wander_y: wander_y * exp(-dt / wander_time)
    square: square if searching else 0
  noise:
    wander_x: wander_noise
    wander_y: wander_noise
    square: widely * reach if searching else (room + widely * reach)**2 / sqrt(dt)
    range_bias: 0.001                 # m per √s: the radios warm up by a few centimetres within the hour

measurements:
  - sensor: uwb
    when: located and searching
    observe:
      range:
        value: uwb.range**2 - height**2 - dot(anchor - first, anchor - first)
        equals: square - 2 * dot(anchor - first, [x, y] - first)
        std: 2 * hypot(range_noise, bias_spread) * hypot(uwb.range, 1)
  - sensor: uwb
    when: located and not searching
    patience: 1000                    # finding the tag again is left to the search, which lets no blocked anchor in
    observe:
      range: {equals: distance + range_bias, std: range_noise}

without:
  wheel:
    states:
      vx: {std: walking, unit: m/s}
      vy: {std: walking, unit: m/s}
      range_bias: &range_bias {std: bias_spread, unit: m}
    define:
      walking: 1                      # m/s
      place_noise: restart + acceleration * dt / sqrt(3)  # what white acceleration does within a step
      speed_noise: walking / sqrt(dt) if lost else acceleration
    dynamics:
      next: {x: x + dt * vx, y: y + dt * vy, vx: 0 if lost else vx, vy: 0 if lost else vy}
      noise: {x: place_noise, y: place_noise, vx: speed_noise, vy: speed_noise}

with:
  wheel:
    inputs:
      wheels: {from: [wheel.left, wheel.right], noise: speed_share * wheel_noise, covers: previous}
    states:
      turn_scale: {initial: 1, std: 0.1}  # tyres grip at another width than the measured one
      range_bias: *range_bias
      # The heading is a vector that begins at about (0, 0), so that it needs no guess either.
      ahead: {size: 2, initial: [1e-6, 0], std: sqrt(1 / 2), hidden: true}
      # The velocity that the wheels do not report: a little slip, or all of it while they are silent.
      slip: {size: 2, std: wheel_noise, hidden: true}
    define:
      speed_share: 0.3                # of the slip: the part that is in the speeds, and so also turns the robot
      forward: (wheels[0] + wheels[1]) / 2
      turn: dt * turn_scale * (wheels[1] - wheels[0]) / track_width
      left_hand: "[-ahead[1], ahead[0]]"
      moved: dt * (forward * (ahead * cos(turn / 2) + left_hand * sin(turn / 2)) + slip)
      veering: 0.03                   # rad per √m driven
      unseen_turn: 0.3                # rad per √s, while the wheels are silent
    dynamics:
      next:
        x: x + moved[0]
        y: y + moved[1]
        ahead: ahead * cos(turn) + left_hand * sin(turn)
        slip: 0 if live(wheel) or lost else slip
      noise:
        x: restart + wheel_noise
        y: restart + wheel_noise
        ahead: 1 / sqrt(dt) if lost else veering * sqrt(abs(forward)) if live(wheel) else unseen_turn
        slip: wheel_noise / sqrt(dt) if live(wheel) else acceleration
    outputs:
      vx: {equals: "forward * ahead[0] + slip[0]", unit: m/s}
      vy: {equals: "forward * ahead[1] + slip[1]", unit: m/s}
      yaw: {equals: "degrees(atan2(ahead[1], ahead[0]))", unit: °, angle: degrees}
