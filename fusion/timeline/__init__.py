"""The time line: tracks, rewinding and fleets. It reads no clock, so a recording replays exactly."""
