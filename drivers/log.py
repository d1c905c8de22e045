"""The log. A line is an event in fixed words, and its details by name, so that its repeats can be told and counted."""

import logging

_LOGGER = logging.getLogger("fusion")


class Log:
    """Each record has the event as its message, and the rest as `details`."""

    def debug(self, event: str, /, **details: object) -> None:
        _LOGGER.debug(event, extra={"details": details})

    def info(self, event: str, /, **details: object) -> None:
        _LOGGER.info(event, extra={"details": details})

    def warning(self, event: str, /, **details: object) -> None:
        _LOGGER.warning(event, extra={"details": details})

    def error(self, event: str, /, **details: object) -> None:
        _LOGGER.error(event, extra={"details": details})

    def exception(self, event: str, /, **details: object) -> None:
        _LOGGER.exception(event, extra={"details": details})


log = Log()
