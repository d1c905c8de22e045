# One temperature from any number of probes. Each one's offset is learnt, so losing a probe makes no jump.
version: 1
name: room
mqtt: {url: "mqtt://127.0.0.1:1883"}

sensors:
  serial:                             # a microcontroller that prints lines such as 21.44
    serial: {port: /dev/ttyUSB0, baud: 9600}
    format: number
    fields:
      temperature: {from: value, invalid: [85, -127]}  # a DS18B20's two error codes
  tasmota:                            # {"Time": "...", "DS18B20": {"Id": "...", "Temperature": 21.4}, "TempUnit": "C"}
    mqtt: {topic: tele/tasmota_room/SENSOR}
    format: json
    fields:
      temperature: {from: DS18B20.Temperature, invalid: [85, -127]}  # of several: DS18B20-1.Temperature
    timeout: 900                      # three times the default TelePeriod
  zigbee:                             # Zigbee2MQTT: {"temperature": 21.37, "humidity": 44.7, "linkquality": 96}
    mqtt: {topic: zigbee2mqtt/room_sensor}
    format: json
    fields: {temperature: {}}
    timeout: 7200                     # battery devices may report only once an hour
  esphome:                            # 21.4
    mqtt: {topic: room-node/sensor/room_temperature/state}
    format: number
    fields:
      temperature: {from: value}
    timeout: 300

filters:
  climate:
    model:
      type: thermometers
      probes:                         # the first is the reference: put the one you trust most there
        serial: serial.temperature
        tasmota: tasmota.temperature
        zigbee: zigbee.temperature
        esphome: esphome.temperature
    params:
      drift: 0.02                     # °C per √s: how fast the true temperature moves
      noise: 0.3                      # °C: the scatter from one reading to the next
      wander: 0.3                     # °C: the error that lasts a while, from rounding, lag and draughts
