# A receiver's error has two parts: one that is new with each fix, and one that lasts. Without the second, averaging
# would shrink the std far below the true error.
about: The positions that a GNSS receiver gives, for a model that includes `position`.

sensors:
  gnss:
    about: A GNSS receiver, with `lat` and `lon`, and perhaps `speed`, `course` and `hdop`.
    fields: {lat: °, lon: °, hdop: {optional: true}}

settings:
  antenna: {value: [0, 0], about: "Where the antenna is: metres east and north of `lat` and `lon`."}
  prefix: {value: "", about: Sets the names of a second receiver apart from those of the first.}

params:
  fix_noise: {value: 1.5, unit: m, about: "The scatter from one fix to the next, at an HDOP of 1."}
  fix_wander: {value: 1.2, unit: m, about: "The error that lasts, which averaging cannot remove; 2 or more in a town."}
  wander_time: {value: 100, unit: s, about: About how long that error lasts.}

states:
  ${prefix}wander: {parts: [east, north], std: fix_wander, hidden: true}

define:
  best_hdop: 0.7                      # more satellites than give this do not make the fix better
  worst_hdop: 50                      # receivers write 99.99 for "unknown"
  ${prefix}scatter: fix_noise * clip(either(gnss.hdop, 1), best_hdop, worst_hdop)
  ${prefix}error: ${prefix}wander + $antenna
  ${prefix}per_lat: metres_per_degree_lat(gnss.lat)
  ${prefix}per_lon: max(metres_per_degree_lon(gnss.lat), shortest_degree)

dynamics:                             # it fades as fast as noise renews it, so that its size is steady
  rate:
    ${prefix}wander: -${prefix}wander / wander_time
  noise:
    ${prefix}wander: fix_wander * sqrt(2 / wander_time)

measurements:
  - sensor: gnss
    observe:
      lat:
        equals: lat + ${prefix}error[1] / ${prefix}per_lat
        std: ${prefix}scatter / ${prefix}per_lat
      lon:
        equals: lon + ${prefix}error[0] / ${prefix}per_lon
        std: ${prefix}scatter / ${prefix}per_lon
        angle: degrees
