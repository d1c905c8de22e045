"""Traced functions as machine code: the same graph written as C, compiled in the background and cached."""
