"""Which way a sensor's axes lie, by a gyroscope: a direction that is fixed in the world turns as du/dt = −ω × u.

That cannot tell u from −u, so two arrangements always fit alike.
"""

from itertools import permutations, product
from typing import Literal

from fusion.estimators.arrays import Array, np

_WINDOW = 0.25  # seconds, over which a turn outweighs the noise
_LEAST_WINDOWS = 12
_UNEXPLAINED = 0.35  # of the vector's movement: the most for an arrangement that fits

_ARRANGEMENTS = [
    np.eye(3)[list(order)] * np.array(signs)[:, None]
    for order in permutations(range(3))
    for signs in product((1, -1), repeat=3)
    if sum(signs) > 0
]


def find_axes(
    times: Array, directions: Array, gyro_times: Array, rates: Array
) -> Array | Literal["unclear", "mirrored gyroscope"]:
    """The matrix that swaps and mirrors the vector's axes into the gyroscope's, with at most one mirrored.

    The rates may be in any unit.
    """
    turned = np.cumsum((rates[1:] + rates[:-1]) / 2 * np.diff(gyro_times)[:, None], axis=0)
    turns = np.diff([np.interp(times, gyro_times[1:], axis) for axis in turned.T]).T
    gaps = np.diff(times)
    usable = (gaps <= 5 * np.median(gaps[gaps > 0] if gaps.any() else 0)) & (times[:-1] >= gyro_times[1])
    usable &= times[1:] <= gyro_times[-1]
    window = np.unique(np.floor(times[:-1][usable] / _WINDOW), return_inverse=True)[1]
    if window.max(initial=0) < _LEAST_WINDOWS:
        return "unclear"

    def summed(steps: Array) -> Array:
        return np.array([np.bincount(window, axis) for axis in steps[usable].T]).ravel()

    agreements = []
    for arrangement in _ARRANGEMENTS:
        moved = directions @ arrangement.T
        seen, foretold = summed(np.diff(moved, axis=0)), summed(np.cross((moved[1:] + moved[:-1]) / 2, turns))
        agreements.append(float(seen @ foretold / (np.linalg.norm(seen) * np.linalg.norm(foretold) or 1.0)))
    # A gyroscope that counts the wrong way round explains as much with a negative gain. That is the less likely
    # fault, so it is believed only when nothing else fits as well.
    unexplained = 1 - np.array(agreements) ** 2
    forward = np.where(np.array(agreements) > 0, unexplained, 1.0)
    for found in (forward, unexplained):
        best, second = np.argsort(found)[:2]
        margin = 1.5 * found[best] + 0.03
        if found[best] < _UNEXPLAINED and found[second] > margin and found[best] < 1.5 * unexplained.min() + 0.03:
            return _ARRANGEMENTS[best] if found is forward else "mirrored gyroscope"
    return "unclear"
