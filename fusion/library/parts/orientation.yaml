about: Publishes the model's rotation `q` as `qw`, `qx`, `qy`, `qz`, and as `roll`, `pitch` and `yaw` in degrees.

outputs:
  qw: {equals: "q[0]", entity: disabled}
  qx: {equals: "q[1]", entity: disabled}
  qy: {equals: "q[2]", entity: disabled}
  qz: {equals: "q[3]", entity: disabled}
  roll: {equals: degrees(roll(q)), unit: °, angle: degrees}
  pitch: {equals: degrees(pitch(q)), unit: °, angle: degrees}
  yaw: {equals: degrees(yaw(q)), unit: °, angle: degrees}
