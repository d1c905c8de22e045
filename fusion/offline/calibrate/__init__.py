"""`fusion calibrate`: one field against a reference, or a sensor with three axes against itself."""
