# The least that does something: steady one noisy number from an MQTT topic.
version: 1
name: smooth
mqtt: {url: "mqtt://127.0.0.1:1883"}

sensors:
  probe:
    mqtt: {topic: sensors/probe}
    format: number                    # a payload such as 21.4
    time: {period: 1}                 # only for replaying a file that has no times

filters:
  level:
    params:
      drift: 0.05                     # how far the true value wanders in a second
      noise: 0.5                      # how far one reading is from it
    model: {type: random_walk, axes: [value], noise: drift}
    measurements:
      - sensor: probe
        observe:
          value: {equals: value, std: noise}
