"""The offset and matrix that give every reading of a vector the same length: |matrix · (v − offset)| = 1.

Readings that cover part of the sphere fit many ellipsoids equally well, most of them wrong elsewhere. So there are
three shapes of rising freedom, and one is taken only if the directions that were visited pin it down in all others.
"""

import math
from collections.abc import Callable
from itertools import combinations, product
from typing import NamedTuple

from fusion.estimators.arrays import Array, np
from fusion.offline.statistics import OUTLIER_SIGMAS, Mask, fit_covariance, robust_std

SHAPES = ("offsets", "offsets and scales", "offsets, scales and skew")

_USUAL_DISTORTION = 0.02  # of a scale or a skew; a fit of them that is less sure than this makes a sensor worse
_WORST_ERROR = 0.2  # of the length, in any direction
_LEVERAGE = 12  # the most by which an error in a visited direction may grow in another
_WIDEST_SCATTER = 0.2  # of the length; noise about one point scatters by 0.4 of its own radius
_NEVER_AN_OUTLIER = 0.05  # of the length
_LEAST_STEPS = 6  # of the rounding, in the length
_STEP = 1e-6


def _spread_evenly(count: int, dimensions: int) -> Array:
    turns = np.arange(count) * math.pi * (3 - math.sqrt(5))
    heights = (2 * np.arange(count) + 1) / count - 1 if dimensions == 3 else np.zeros(count)
    across = np.sqrt(1 - heights**2)
    return np.column_stack([across * np.cos(turns), across * np.sin(turns), heights])[:, :dimensions]


_CELLS = {2: _spread_evenly(24, 2), 3: _spread_evenly(150, 3)}  # each about 16° wide


class Ellipsoid(NamedTuple):
    offset: Array
    matrix: Array
    shape: int
    offset_std: Array
    worst_error: float
    """The std of the corrected length in the least certain direction, as a share of it."""
    scatter: float
    """Of the corrected lengths."""
    kept: Mask

    def directions(self, points: Array) -> Array:
        return unit((points - self.offset) @ self.matrix.T)


def unit(vectors: Array) -> Array:
    return np.asarray(vectors / np.maximum(np.linalg.norm(vectors, axis=1, keepdims=True), 1e-300))


def fit_ellipsoid(points: Array, step: float) -> Ellipsoid | None:
    """For points in space or in a plane, in the order of time and rounded to `step`.

    None if they do not even give an offset.
    """
    sphere = rough_sphere(points)
    # At rest, a rounded reading visits the corners of a small cube, which lie on a sphere too.
    if sphere is None or sphere[1] < _LEAST_STEPS * step:
        return None
    centre, radius = sphere
    scaled = (points - centre) / radius
    for shape in reversed(range(len(SHAPES))):
        with np.errstate(all="ignore"):
            try:
                found = _fit(scaled, shape)
            except np.linalg.LinAlgError:
                continue
        if found and found.worst_error < _WORST_ERROR and found.scatter < _WIDEST_SCATTER:
            offset, offset_std = centre + radius * found.offset, radius * found.offset_std
            return found._replace(offset=offset, matrix=found.matrix / radius, offset_std=offset_std)
    return None


def rough_sphere(points: Array) -> tuple[Array, float] | None:
    """A centre and a radius that outliers cannot move: of spheres through a few points, that with the least misses."""
    middle = np.median(points, axis=0)
    points = points - middle
    extent = float(np.quantile(np.linalg.norm(points, axis=1), 0.98))
    if not 0 < extent < 1e100:
        return None
    # A long rest counts as ten readings, or any sphere through that one place would do.
    grain = max(extent / 10, 4 * float(np.median(np.linalg.norm(np.diff(points, axis=0), axis=1))))
    _, place, counts = np.unique(np.floor(points / grain), axis=0, return_inverse=True, return_counts=True)
    chances, draw = np.minimum(10 / counts[place.ravel()], 1), np.random.default_rng(0)
    sample = points[draw.choice(len(points), 500, p=chances / chances.sum())] / extent
    chosen = sample[draw.integers(len(sample), size=(300, points.shape[1] + 2))]
    # |v|² = 2 v · centre + constant is linear.
    design = np.concatenate([2 * chosen, np.ones_like(chosen[:, :, :1])], axis=2)
    centres = (np.linalg.pinv(design) @ (chosen**2).sum(axis=2, keepdims=True))[:, :-1, 0]
    distances = np.linalg.norm(sample - centres[:, None], axis=2)
    radii = np.median(distances, axis=1)
    best = int(np.argmin(np.quantile(np.abs(distances - radii[:, None]), 0.75, axis=1)))
    return (middle + extent * centres[best], extent * float(radii[best])) if radii[best] > 0 else None


def _basis(dimensions: int, shape: int) -> Array:
    """The matrices of which a shape's own is a sum. Those of a lesser shape come first."""
    axes = np.eye(dimensions)
    scales = [np.diag(axis - axes[-1]) for axis in axes[:-1]]
    skews = [np.outer(a, b) + np.outer(b, a) for a, b in combinations(axes, 2)]
    return np.array([axes, *scales * (shape > 0), *skews * (shape > 1)])


def _misses(points: Array, params: Array, basis: Array) -> Array:
    """Each point's distance from the surface. Of the length alone, the least misses are those of an endless sphere."""
    matrix = np.tensordot(params[points.shape[1] :], basis, 1)
    corrected = (points - params[: points.shape[1]]) @ matrix
    return np.asarray((np.linalg.norm(corrected, axis=1) - 1) / np.linalg.norm(unit(corrected) @ matrix, axis=1))


def _slopes(function: Callable[[Array], Array], params: Array) -> Array:
    here = function(params)
    return np.column_stack([(function(params + _STEP * axis) - here) / _STEP for axis in np.eye(len(params))])


def _on_sphere(directions: Array, basis: Array) -> Array:
    """How the length in each direction depends on the params, for a sensor that is nearly right."""
    return np.column_stack([-directions, np.einsum("ni,kij,nj->nk", directions, basis, directions)])


def _fit(points: Array, shape: int) -> Ellipsoid | None:
    size = points.shape[1]
    basis, everywhere = _basis(size, shape), _CELLS[size]
    params = np.eye(size + len(basis))[size]
    kept = np.abs(np.linalg.norm(points, axis=1) - 1) < 2 * _WIDEST_SCATTER
    for rounds_left in reversed(range(30)):
        used, matrix = points[kept], np.tensordot(params[size:], basis, 1)
        directions = unit((used - params[:size]) @ matrix)
        cell = np.unique(np.argmax(directions @ everywhere.T, axis=1), return_inverse=True)[1]
        counts = np.bincount(cell)
        # Every direction counts about the same, however long the sensor lay there.
        root = np.minimum(np.median(counts) / counts[cell], 1) ** 0.5
        design = _slopes(lambda at, used=used: _misses(used, at, basis), params)  # type: ignore[misc]
        if len(used) < 2 * len(params) or not np.isfinite(design).all():
            return None
        influence = np.linalg.pinv(design * root[:, None]) * root
        step = influence @ _misses(used, params, basis)
        params = params - step / max(1.0, 4 * float(np.abs(step).max()))
        misses = _misses(points, params, basis)
        if np.abs(step).max() < 1e-4 or not rounds_left:
            break
        kept = np.abs(misses) <= max(OUTLIER_SIGMAS * robust_std(misses[kept]), _NEVER_AN_OUTLIER * _radius(matrix))
    matrix = np.tensordot(params[size:], basis, 1)
    # Noise spreads readings over directions that were never visited, so each cell counts as its mean alone.
    visited = _on_sphere(unit(np.column_stack([np.bincount(cell, axis) for axis in directions.T])), basis)
    reach = _on_sphere(everywhere, basis)
    leverage = _worst(reach, np.linalg.inv(visited.T @ visited + 1e-9 * np.eye(len(params))))
    if not leverage < _LEVERAGE or np.linalg.eigvalsh(matrix).min() <= 0 or np.abs(step).max() > 0.01:
        return None
    covariance = fit_covariance(influence, design, misses[kept])[0]
    radius = _radius(matrix)
    surface = params[:size] + everywhere @ np.linalg.inv(matrix)
    reach = _slopes(lambda at: _misses(surface, at, basis), params) / radius
    if shape and _worst(reach, covariance) > _USUAL_DISTORTION:
        return None
    # What this shape leaves out moves its params, unless the coverage is even. Wide misses show that it is much.
    scatter = float(np.std(misses[kept])) / radius
    left_out = influence @ _on_sphere(directions, _basis(size, len(SHAPES)))[:, len(params) :]
    covariance += left_out @ left_out.T * (max(_USUAL_DISTORTION, scatter) * radius) ** 2
    worst = _worst(reach, covariance)
    return Ellipsoid(params[:size], matrix, shape, np.sqrt(covariance.diagonal()[:size]), worst, scatter, kept)


def _radius(matrix: Array) -> float:
    return float(abs(np.linalg.det(matrix)) ** (-1 / len(matrix)))


def _worst(slopes: Array, covariance: Array) -> float:
    return math.sqrt(max(float(((slopes @ covariance) * slopes).sum(axis=1).max()), 0))


SECTORS = {
    " ".join(f"{'+' if sign > 0 else '-'}{axis}" for sign, axis in zip(signs, "xyz", strict=True) if sign): signs
    for signs in sorted(product((1, -1, 0), repeat=3), key=lambda signs: sum(map(abs, signs)))[1:]
}
"""The faces, edges and corners of a cube, by name."""


def missing_sectors(directions: Array) -> list[str]:
    nearest = np.argmax(directions @ unit(np.array(list(SECTORS.values()), dtype=float)).T, axis=1)
    return [name for i, name in enumerate(SECTORS) if np.sum(nearest == i) < 2]
