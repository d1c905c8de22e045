"""Plots as SVG, for the report and the live page."""

from importlib.resources import files


def style_sheet() -> str:
    return files(__package__).joinpath("style.css").read_text("utf-8")
