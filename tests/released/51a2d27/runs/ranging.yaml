name: ranging
mqtt: {url: mqtt://127.0.0.1:1883}
sensors:
  uwb:
    mqtt: {topic: uwb}
    format: json
filters:
  f:
    model: {type: ranging}
