# A two-wheeled robot's position from its ranges to three or more anchors and from its wheel speeds.
version: 1
name: robot
mqtt: {url: "mqtt://127.0.0.1:1883"}

sensors:
  uwb:
    serial: {port: /dev/ttyACM0, baud: 115200}
    format: csv
    columns: [anchor, range]          # lines such as A1,4.27, in metres
    lookup:                           # not needed if each frame has the anchor's x, y and perhaps z
      anchor:
        A1: {x: 0, y: 0}
        A2: {x: 8, y: 0}
        A3: {x: 8, y: 6}
        A4: {x: 0, y: 6}
  wheel:
    mqtt: {topic: robot/wheels}
    format: json                      # {"left": 0.31, "right": 0.35}, in m/s

filters:
  position:
    model: {type: ranging, wheel: wheel}
    params:
      track_width: 0.157              # m between the wheels: measure yours
      range_noise: 0.12               # m
      wheel_noise: 0.02               # m of slip per √s
