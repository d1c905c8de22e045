"""The Rauch-Tung-Striebel smoother, in square-root form, on any estimator's means and factors.

Making [[F S, G], [S, 0]] lower triangular gives [[A, 0], [B, E]]. A factors the predicted covariance, the smoother's
gain is C = B A⁻¹, and E factors what stays uncertain once the later state is known:

    smoothed mean = mean + C (later mean − predicted mean)        smoothed factor = [E, C · later factor]
"""

from typing import NamedTuple

from fusion.estimators.arrays import Array, np, triangular
from fusion.estimators.base import UNKNOWN_STD, Vector
from fusion.estimators.passages import Passage, passage
from fusion.models.model import Functions

__all__ = ["Link", "Moments", "Passage", "link", "passage", "smooth_back"]

_JITTER = 1e-8  # times a state's later std: far below rounding in the result, and it keeps a singular A invertible
_TAME = 1e3


class Moments(NamedTuple):
    mean: Vector
    factor: Array


class Link(NamedTuple):
    """What the backward pass needs of one passage."""

    mean: Vector
    predicted: Vector
    gain: Array
    remainder: Array


def link(earlier: Moments, between: Passage, later: Moments) -> Link:
    """From the filter's own moments at two frames."""
    size, width = earlier.factor.shape
    wide = np.zeros((2 * size, width + between.G.shape[1] + size))
    wide[:size, :width] = between.F @ earlier.factor
    wide[size:, :width] = earlier.factor
    wide[:size, width:-size] = between.G
    later_std = np.sqrt(np.einsum("ij,ij->i", later.factor, later.factor))
    wide[:size, -size:] = np.diag(_JITTER * np.where(later_std < UNKNOWN_STD, later_std, 0.0) + 1e-150)
    # Where the frame narrowed no state by orders of magnitude, Householder's rounding does no harm, and it is quick.
    spread = np.sqrt(np.einsum("ij,ij->i", wide, wide)).reshape(2, size)
    is_tame = (spread <= _TAME * later_std + 1e-149).all() and later_std.max() < UNKNOWN_STD
    lower = np.asarray(np.linalg.qr(wide.T, mode="r")).T if is_tame else triangular(wide)
    # Aᵀ is upper triangular, so this solve is plain back-substitution, which a diffuse prior's scale does not upset.
    gain = np.linalg.solve(lower[:size, :size].T, lower[size:, :size].T).T
    return Link(earlier.mean, between.predicted, gain, lower[size:, size:].copy())


def smooth_back(functions: Functions, through: Link, later: Moments) -> Moments:
    """The smoothed moments at a link's earlier frame, from the smoothed ones at its later frame."""
    shift = through.gain @ functions.model.difference(later.mean, through.predicted)
    mean = functions.shifted(through.mean, shift.tolist())
    return Moments(mean, triangular(np.hstack((through.remainder, through.gain @ later.factor))))
