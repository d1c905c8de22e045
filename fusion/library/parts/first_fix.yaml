about: A `position` that starts at a receiver's first valid fix, and is also published in metres east and north of it.
include: [position, fix_quality]

start:                                # an invalid fix gives these no value, so the filter waits
  origin_lat: gnss.lat / valid
  origin_lon: gnss.lon / valid

states:                               # a degree is so wide that the first fix alone decides
  lat: {initial: gnss.lat, std: 1}
  lon: {initial: gnss.lon, std: 1}

outputs:
  east: {equals: "east_of(lat, lon, origin_lat, origin_lon)", unit: m}
  north: {equals: "north_of(lat, lon, origin_lat, origin_lon)", unit: m}
