"""Sudden changes: rival estimates in which the world stepped at a refused reading, and alternative starts."""
