"""Models as files: how one is found, fitted to a config's sensors, and turned into a filter's ordinary keys."""
