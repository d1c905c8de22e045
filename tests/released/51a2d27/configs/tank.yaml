# A tank's litres, flow and time until empty or full, from a sonar that looks down at the surface and a pump's switch.
version: 1
name: tank
mqtt: {url: "mqtt://127.0.0.1:1883"}

sensors:
  sonar:
    serial: {port: /dev/ttyUSB0, baud: 9600}
    format: regex
    pattern: 'R(?P<millimetres>\d+)'  # lines such as R1234
    fields:
      distance: {from: millimetres, unit: mm}
  pump:                               # delete this sensor if there is no pump
    mqtt: {topic: stat/pump/POWER, retained: true}
    format: number                    # ON and OFF, or 1 and 0
    fields:
      running: {from: value}
    hold: true                        # it reports only when it is switched

filters:
  water:
    model: {type: tank}
    params:                           # measure these three
      sonar_height: 1.5               # m above the floor of the tank
      full_level: 1.2                 # m of liquid when it is full
      capacity: 1000                  # L when it is full
    publish: {rate: 0.2, retain: true}
