about: A `position` that starts at a receiver's first fix, and is also published in metres east and north of it.
include: [position]

sensors:
  gnss:
    about: A GNSS receiver, with `lat` and `lon`, and perhaps `speed`, `course` and `hdop`.
    fields: {lat: °, lon: °}

start: {origin_lat: gnss.lat, origin_lon: gnss.lon}

states:                               # a degree is so wide that the first fix alone decides
  lat: {initial: gnss.lat, std: 1}
  lon: {initial: gnss.lon, std: 1}

outputs:
  east: {equals: "east_of(lat, lon, origin_lat, origin_lon)", unit: m}
  north: {equals: "north_of(lat, lon, origin_lat, origin_lon)", unit: m}
