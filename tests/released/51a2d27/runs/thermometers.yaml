name: thermometers
mqtt: {url: mqtt://127.0.0.1:1883}
sensors:
  a:
    mqtt: {topic: a}
    format: json
  b:
    mqtt: {topic: b}
    format: json
filters:
  f:
    model:
      type: thermometers
      probes: {a: a.temperature, b: b.temperature}
