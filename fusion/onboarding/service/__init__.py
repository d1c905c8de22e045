"""`fusion service`: the user, the unit and the rest of what running under systemd takes."""
