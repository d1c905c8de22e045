"""Log files as people save them."""

from drivers.files.log_file import FileError, LogFile

__all__ = ["FileError", "LogFile"]
