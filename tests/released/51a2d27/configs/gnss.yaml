# One GNSS receiver: a steady position, speed and course, and metres east and north of the first fix.
version: 1
name: gnss
mqtt: {url: "mqtt://127.0.0.1:1883"}

sensors:
  gnss:                               # lat and lon; speed, course and hdop are used where present
    serial: {port: /dev/ttyACM0, baud: 9600}
    format: nmea                      # or ubx

filters:
  position:
    model: {type: gnss}
    params:
      acceleration: 1.0               # m/s per √s: 0.3 on foot, 1 in a car, 3 on a drone
      fix_noise: 1.5                  # m: the scatter from fix to fix, at an HDOP of 1
      fix_wander: 1.2                 # m: the error that lasts, and that averaging cannot remove
      rest_speed: 0.5                 # m/s: below this, the receiver's course is ignored
