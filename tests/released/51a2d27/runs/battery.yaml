name: battery
mqtt: {url: mqtt://127.0.0.1:1883}
sensors:
  shunt:
    mqtt: {topic: shunt}
    format: json
filters:
  f:
    model: {type: battery, chemistry: lead_acid}
