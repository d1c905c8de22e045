# An extended Kalman filter from equations alone: a lidar sees position; a radar sees range, bearing and range rate.
# Both are rows of one tab-separated log, told apart by their first column:
#   fusion replay lidar-radar.yaml --input lidar=track.txt --input radar=track.txt
version: 1
name: target

sensors:
  lidar:
    format: csv
    columns: [kind, px, py, t]
    match: {kind: L}
    time: {field: t, unit: us}
  radar:
    format: csv
    columns: [kind, rho, phi, rho_dot, t]
    match: {kind: R}
    time: {field: t, unit: us}

filters:
  track:
    params: {accel: 3}  # m/s²: how hard the target manoeuvres
    states:
      px: {initial: 0, std: 30, unit: m}
      py: {initial: 0, std: 30, unit: m}
      vx: {initial: 0, std: 30, unit: m/s}
      vy: {initial: 0, std: 30, unit: m/s}
    adapt: false                      # the course's filter exactly; its straight-line model lags in the bends
    dynamics:
      next: {px: px + dt * vx, py: py + dt * vy}
      # The acceleration is constant within a step, and J carries it to position and velocity.
      Q: [[accel**2, 0], [0, accel**2]]
      J: [[dt**2 / 2, 0], [0, dt**2 / 2], [dt, 0], [0, dt]]
    measurements:
      - sensor: lidar
        observe:
          px: {equals: px, std: 0.15}
          py: {equals: py, std: 0.15}
      - sensor: radar
        observe:
          rho: {equals: "hypot(px, py)", std: 0.3}
          phi: {equals: "atan2(py, px)", std: 0.03, angle: true}
          rho_dot: {equals: "(px * vx + py * vy) / hypot(px, py)", std: 0.3}
