"""The schema of what a filter publishes."""

from typing import Literal

from pydantic import Field

from drivers.settings import Settings


class Shown(Settings):
    """What a state and an output share: how it is presented."""

    unit: str | None = Field(None, description="A label for displays, such as `m/s`.")


class Publish(Settings):
    """When and how the state is sent."""

    rate: float | None = Field(None, gt=0, le=1000, description="Messages a second. Without it, one for each frame.")
    covariance: bool = Field(False, description="Add the covariance matrix of the states.")
    qos: Literal[0, 1, 2] = Field(0, description="MQTT quality of service.")
    retain: bool = Field(False, description="Have the broker keep the last message.")
    lag: float | None = Field(None, gt=0, description="Also publish FILTER/smoothed: the state this many seconds ago.")
    horizon: float | None = Field(None, gt=0, description="Also publish FILTER/predicted: this many seconds ahead.")
    values: bool = Field(False, description="Also publish each state as a bare number, on FILTER/value/NAME.")
