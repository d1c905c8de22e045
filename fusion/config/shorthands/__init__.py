"""`model: {type: ...}` for the models that repeat over a count, and so are not files."""

from fusion.config.shorthands.base import Shorthand
from fusion.config.shorthands.fir import Fir
from fusion.config.shorthands.kinematic import ConstantAcceleration, ConstantVelocity, RandomWalk

SHORTHANDS: dict[str, type[Shorthand]] = {
    "random_walk": RandomWalk,
    "constant_velocity": ConstantVelocity,
    "constant_acceleration": ConstantAcceleration,
    "fir": Fir,
}
