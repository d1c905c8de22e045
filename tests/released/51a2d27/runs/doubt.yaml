name: doubt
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
    states:
      x: {max_rate: 500}
    dynamics:
      noise: {x: 0.02}
    measurements:
    - sensor: a
      observe:
        z: {equals: x, std: 0.1}
    - sensor: b
      observe:
        z: {equals: x, std: 0.1}
