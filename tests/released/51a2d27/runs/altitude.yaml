name: altitude
mqtt: {url: mqtt://127.0.0.1:1883}
sensors:
  baro:
    mqtt: {topic: baro}
    format: json
  accel:
    mqtt: {topic: accel}
    format: json
filters:
  f:
    model: {type: altitude}
