about: An IMU's readings as the inputs `gyro`, `accel` and `compass`, and the orientation that its first frame shows.

sensors:
  imu:
    about: The sensor with `gx`, `gy`, `gz`, `ax`, `ay`, `az` and perhaps `mx`, `my`, `mz`, on the same right-handed axes.
    fields:
      gx: rad/s
      gy: rad/s
      gz: rad/s
      ax: m/s²
      ay: m/s²
      az: m/s²
      mx: {optional: true}            # in any unit: only the field's direction and its changes count
      my: {optional: true}
      mz: {optional: true}

inputs:                               # each sample tells of the time since the one before
  gyro: {from: [imu.gx, imu.gy, imu.gz], covers: previous}
  accel: {from: [imu.ax, imu.ay, imu.az], covers: previous}
  compass: {from: ["either(imu.mx, 0)", "either(imu.my, 0)", "either(imu.mz, 0)"], covers: previous}

define:
  gravity: 9.81                       # m/s²
  has_field: compass[0] != 0 or compass[1] != 0 or compass[2] != 0

  # For priors: the first acceleration is taken for up, and the first field, levelled, for north.
  first_tilt: from_euler(atan2(imu.ay, imu.az), atan2(-imu.ax, hypot(imu.ay, imu.az)), 0)
  first_field: rotate(first_tilt, [either(imu.mx, 0), either(imu.my, 0), either(imu.mz, 0)])
  first_yaw: atan2(first_field[0], first_field[1]) if has(imu.mx) else 0
  first_orientation: from_euler(0, 0, first_yaw) * first_tilt
  calm_rate: 0.4                      # rad/s: a hand that holds it still turns it more slowly
  calm_force: 0.5                     # m/s²: and an uncalibrated accelerometer reads gravity this well
  shaken: hypot(imu.gx, imu.gy, imu.gz) > calm_rate or abs(hypot(imu.ax, imu.ay, imu.az) - gravity) > calm_force
