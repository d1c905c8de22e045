"""Log files as people save them."""

from drivers.files.log_file import FileError, LogFile

read_file = LogFile

__all__ = ["FileError", "LogFile", "read_file"]
