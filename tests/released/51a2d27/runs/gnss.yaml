name: gnss
mqtt: {url: mqtt://127.0.0.1:1883}
sensors:
  gnss:
    mqtt: {topic: gnss}
    format: json
filters:
  f:
    model: {type: gnss}
