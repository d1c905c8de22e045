name: vehicle
mqtt: {url: mqtt://127.0.0.1:1883}
sensors:
  gnss:
    mqtt: {topic: gnss}
    format: json
  gyro:
    mqtt: {topic: gyro}
    format: json
  wheel:
    mqtt: {topic: wheel}
    format: json
filters:
  f:
    model: {type: vehicle}
