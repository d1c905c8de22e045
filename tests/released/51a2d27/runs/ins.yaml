name: ins
mqtt: {url: mqtt://127.0.0.1:1883}
sensors:
  imu:
    mqtt: {topic: imu}
    format: json
  gnss:
    mqtt: {topic: gnss}
    format: json
filters:
  f:
    model: {type: ins}
