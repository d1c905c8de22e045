"""`fusion init`: listen to a sensor, recognise its format, judge its fields, write a config and try it."""


class InitError(Exception):
    """No config can be made; the argument says why, and what to try."""
