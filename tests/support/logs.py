"""What the code under test logs."""

import logging
from contextlib import contextmanager


@contextmanager
def capture_logs():
    """A list that gains each line as a dict, with its `event` and `log_level`."""
    lines, logger, handler = [], logging.getLogger("fusion"), logging.Handler()
    handler.emit = lambda record: lines.append(
        {**record.details, "event": record.getMessage(), "log_level": record.levelname.lower()}
    )
    level = logger.level
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    try:
        yield lines
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)
