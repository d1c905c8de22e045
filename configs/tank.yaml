# A tank: a sonar looks down at the surface and a meter counts the inflow. The outflow is not measured but inferred.
version: 1
name: tank
mqtt: {url: "mqtt://127.0.0.1:1883"}

sensors:
  sonar:
    serial: {port: /dev/ttyUSB0, baud: 9600}
    format: regex
    pattern: 'R(?P<millimetres>\d+)'  # lines such as R1234
    fields:
      distance: {from: millimetres, scale: 0.001, min: 0.3, max: 4.9}
  meter:
    mqtt: {topic: tank/inflow}
    format: number                    # litres a minute
    timeout: 60                       # after this much silence, the last flow no longer counts

filters:
  water:
    params: {area: 1.2, sonar_height: 2.0}  # m², and m above the floor
    inputs:
      inflow: {from: meter.value, noise: 0.5}
    states:
      level: {unit: m}
      outflow: {initial: 0, std: 20, unit: L/min}
    dynamics:
      rate: {level: (inflow - outflow) / 60000 / area}
      noise: {outflow: 0.5}
    measurements:
      - sensor: sonar
        observe:
          distance: {equals: sonar_height - level, std: 0.005}
    outputs:
      volume: {equals: 1000 * area * level, unit: L}
      time_to_empty: {equals: "1000 * area * level / max(outflow - inflow, 0.01) / 60", unit: h}  # at the present flows
    publish: {rate: 0.2, retain: true}
