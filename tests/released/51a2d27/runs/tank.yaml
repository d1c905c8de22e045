name: tank
mqtt: {url: mqtt://127.0.0.1:1883}
sensors:
  sonar:
    mqtt: {topic: sonar}
    format: json
filters:
  f:
    model: {type: tank}
