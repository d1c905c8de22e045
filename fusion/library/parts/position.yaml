# Latitude and longitude are themselves the states, so no map projection limits how far they may travel.
about: A place on the earth, which moves at the `velocity` (east and north, in m/s) of the model that includes it.

states:
  lat: {unit: °}
  lon: {unit: °, angle: degrees}

define:
  position_rate: velocity
  shortest_degree: 0.1                # m: at a pole, a degree of longitude has no length to divide by

dynamics:
  rate:
    lat: position_rate[1] / metres_per_degree_lat(lat)
    lon: position_rate[0] / max(metres_per_degree_lon(lat), shortest_degree)
