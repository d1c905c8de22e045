"""When something held, as stretches of time, in bounded memory."""

from fusion.estimators.arrays import Array, np

_MOST = 1000


class Stretches:
    def __init__(self) -> None:
        self._edges: list[float] = []  # start, end, start, end, ...
        self.is_open = False
        self.seconds = 0.0
        """Their true sum, though stretches that lie close together are drawn as one."""

    def note(self, time: float, holds: bool) -> None:
        """A stretch lasts until the first moment at which it no longer holds."""
        edges = self._edges
        if self.is_open:
            self.seconds += max(time - edges[-1], 0.0)
            edges[-1] = max(time, edges[-1])
        elif holds:
            if len(edges) >= 2 * _MOST:
                self._merge_nearest()
            self._edges += (time, time)
        self.is_open = holds

    @property
    def rows(self) -> Array:
        """Of start and end."""
        return np.array(self._edges).reshape(-1, 2)

    def _merge_nearest(self) -> None:
        starts, ends = self.rows.T
        kept = np.sort(np.argsort(starts[1:] - ends[:-1])[_MOST // 2 :])  # the gaps that stay
        self._edges = [starts[0], *np.column_stack([ends[kept], starts[kept + 1]]).ravel().tolist(), ends[-1]]
