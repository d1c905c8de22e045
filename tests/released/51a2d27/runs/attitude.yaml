name: attitude
mqtt: {url: mqtt://127.0.0.1:1883}
sensors:
  imu:
    mqtt: {topic: imu}
    format: json
filters:
  f:
    model: {type: attitude}
