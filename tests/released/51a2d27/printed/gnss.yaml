# It is made of three parts, which other models share. `fusion model receiver`, and so on, prints each of them.
about: One GNSS receiver, on anything that moves. It publishes position, velocity, `speed` and `course`.
include:
  - first_fix                         # lat and lon, and metres east and north of where it started
  - free_motion                       # the velocity
  - receiver                          # what the receiver says of both
