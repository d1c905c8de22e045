# A cart on a rail: a sonar on a serial port gives its position, and a wheel encoder on MQTT its speed.
version: 1
name: cart                            # topics live under fusion/cart/
mqtt: {url: "mqtt://127.0.0.1:1883"}

sensors:
  sonar:
    serial: {port: /dev/ttyACM0, baud: 115200}
    format: csv
    columns: [t, range]               # lines such as 10250,1.52
    time: {field: t, unit: ms, clock: device}  # the Arduino's millis()
  wheel:
    mqtt: {topic: cart/wheel}
    format: json                      # {"odom": {"kmh": 1.1}}
    fields:
      speed: {from: odom.kmh, scale: 0.27778, invalid: [-999]}

filters:
  motion:
    params: {q: 0.5}                  # m/s per √s: how freely the speed changes
    states:
      p: {unit: m}                    # no prior: it starts from the data
      v: {initial: 0, std: 1, unit: m/s}
    dynamics:
      rate: {p: v}
      noise: {v: q}
    measurements:
      - sensor: sonar
        observe:
          range: {equals: p, std: 0.02 + 0.01 * sonar.range}
      - sensor: wheel
        observe:
          speed: {equals: v, std: 0.1}
    outputs:
      kmh: {equals: 3.6 * v, unit: km/h}
    publish: {rate: 10}
