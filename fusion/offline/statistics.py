"""What fits to real readings must allow for: outliers, rounding, and errors that last."""

import math

from numpy.typing import NDArray

from fusion.estimators.arrays import Array, np

Mask = NDArray[np.bool_]

OUTLIER_SIGMAS = 5
_BLOCKS = 80
_SUSPECTED, _PROVEN = 0.7, 4  # log-likelihoods, by which errors that last explain the residuals better
_SHARES = 10.0 ** np.arange(-1, 4.1, 0.5)  # the variance of the lasting error, over that of the rest


def robust_std(errors: Array) -> float:
    """Of errors about zero, a fifth of which may be outliers. The median would be zero for many a rounded value."""
    return float(np.quantile(np.abs(errors), 0.8)) / 1.2816


def resolution(values: Array) -> float:
    """The step to which they are rounded: their least change, if that recurs, and else their last decimal place."""
    changes = np.abs(np.diff(values))
    changes = changes[changes > 1e-12 * np.abs(values).max()]
    if len(changes):
        steps = changes / changes.min()
        if np.sum(steps < 1.1) >= 3 and np.mean(np.abs(steps - np.rint(steps)) < 0.2) > 0.95:
            return float(changes.min())
    places = (10.0**-place for place in range(7))
    return next((step for step in places if np.abs(values / step - np.rint(values / step)).max() < 1e-6), 0.0)


def roughness(values: Array) -> Array:
    """Second differences, scaled so that white noise keeps its variance in them, while a smooth signal drops out."""
    return np.asarray(np.diff(values, 2, axis=0) / math.sqrt(6))


def fit_covariance(influence: Array, design: Array, residuals: Array) -> tuple[Array, float]:
    """The covariance of `influence @ errors`, from the residuals of a fit with this design; and how long the errors
    last, as a share of the recording. Rows are in the order of time.

    A fit absorbs much of a slow error, so its residuals understate it. The means of blocks of residuals are therefore
    taken for white noise plus a process that fades exponentially, and every size and duration of that process is
    weighed by its restricted likelihood, which allows for what was absorbed.
    """
    count, fitted = design.shape
    starts = np.unique(np.linspace(0, count, _BLOCKS, endpoint=False).astype(int))
    sizes = np.diff(starts, append=count)
    sums = np.add.reduceat(influence.T, starts)
    means = np.add.reduceat(residuals, starts) / sizes
    # What varies within a block is independent from block to block, near enough, and is summed as it stands.
    within = np.add.reduceat(influence.T * (residuals - np.repeat(means, sizes))[:, None], starts)
    levels, rough = np.add.reduceat(design, starts) / sizes[:, None], roughness(means)
    if len(starts) == _BLOCKS and rough.any():
        # A design that is made of readings holds some of their errors, and would seem to have absorbed them all.
        levels -= np.outer(means, rough @ roughness(levels) / (rough @ rough))
    free = np.linalg.svd(levels)[0][:, fitted:]  # what no fit can absorb
    freedom, seen, white = free.shape[1], free.T @ means, np.diag(1 / sizes)
    if not seen.any():
        return within.T @ within, 0.0
    root = np.linalg.inv(np.linalg.cholesky(free.T @ white @ free))
    free, seen = free @ root.T, root @ seen
    variance = float(seen @ seen) / freedom
    apart = np.abs(np.subtract.outer(np.arange(len(starts)), np.arange(len(starts))))
    white_part = sums.T @ white @ sums
    evidence, covariances, durations = [], [], []
    for duration in np.geomspace(0.5, len(starts) / 3, 8):
        # The covariance of that process's means over two blocks, and within one.
        fading = 2 * duration**2 * (math.cosh(1 / duration) - 1) * np.exp(-apart / duration)
        np.fill_diagonal(fading, 2 * duration * (1 + duration * math.expm1(-1 / duration)))
        fading /= sizes.mean()
        values, vectors = np.linalg.eigh(free.T @ fading @ free)
        squares, fading_part = (vectors.T @ seen) ** 2, sums.T @ fading @ sums
        for share in _SHARES:
            spread = 1 + share * values
            size = float(np.mean(squares / spread))
            evidence.append(-0.5 * (freedom * math.log(size / variance) + float(np.log(spread).sum())))
            covariances.append(size * (white_part + share * fading_part))
            durations.append(duration / len(starts))
    # A variance that rests on few residuals is uncertain itself: the variance of Student's t.
    student = freedom / max(freedom - 2, 0.25)
    if max(evidence) < _SUSPECTED:
        return within.T @ within + student * variance * white_part, 0.0
    weights = np.exp(np.array(evidence) - max(evidence))
    lasting = np.average(covariances, axis=0, weights=weights)
    duration = math.exp(np.average(np.log(durations), weights=weights))
    return within.T @ within + student * lasting, duration if max(evidence) > _PROVEN else 0.0
