"""Whom to believe: one frame's effect on a filter, as a pure function from step to step."""
