# A boat with two GNSS receivers and a compass. It learns where the second antenna is, so either receiver may fail.
version: 1
name: boat
mqtt: {url: "mqtt://127.0.0.1:1883"}

sensors:
  gnss:                               # the published position is this antenna's
    serial: {port: /dev/ttyUSB0, baud: 4800}
    format: nmea
  gnss2:                              # optional, as is the compass
    serial: {port: /dev/ttyUSB1, baud: 4800}
    format: nmea
  compass:                            # heading, in degrees from true north, as in $HEHDT
    serial: {port: /dev/ttyUSB2, baud: 4800}
    format: nmea

filters:
  navigation:
    model: {type: boat}
    params:
      acceleration: 0.4               # m/s per √s, with the antennas' sway in a swell
      turn_change: 2.0                # °/s per √s: 0.5 for a ship, 5 for a dinghy
      compass_noise: 1.0              # °
      antenna_distance: 30            # m: roughly the most that the antennas could be apart
    max_delay: 2                      # a receiver at 4800 baud takes most of a second over one fix
    publish: {rate: 5}
