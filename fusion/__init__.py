"""fusiond, a sensor-fusion daemon. The public Python API is `fusion.api`; every other module is internal."""

import time as _time

_LOADED_AT = _time.time_ns()
