# A 3-D navigator for a drone, a car or anything else: an IMU, corrected by GNSS. It finds its heading from motion.
version: 1
name: ins
mqtt: {url: "mqtt://127.0.0.1:1883"}

sensors:
  imu:                                # mounted any way, but rigidly; mx, my and mz are used where present
    serial: {port: /dev/ttyUSB0, baud: 460800}
    format: csv
    columns: [t, gx, gy, gz, ax, ay, az]  # rad/s and m/s², on the same right-handed axes
    time: {field: t, unit: us, clock: device}
  gnss:                               # lat, lon and alt; velocities and accuracies are used where present
    serial: {port: /dev/ttyACM0, baud: 115200}
    format: ubx                       # or nmea
    time: {delay: 0.08}               # s from a fix to its arrival; at 20 m/s, each 0.05 s is a metre

filters:
  navigation:
    model: {type: ins}                # or ins_car, for what does not slide sideways
    params:
      antenna_x: 0                    # m from the IMU to the antenna, along the IMU's axes
      antenna_y: 0
      antenna_z: 0
