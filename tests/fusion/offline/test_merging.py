import heapq
import random
from itertools import accumulate, chain

from fusion.offline.merging import merged


def test_the_order_is_that_of_a_heap_with_ties_and_times_that_go_back():
    rng = random.Random(0)
    for _ in range(300):
        steps = [rng.choices([-2, 0, 0, 1, 3], k=rng.randrange(40)) for _ in range(rng.randint(1, 4))]
        files = [[(time, file, row) for row, time in enumerate(accumulate(own))] for file, own in enumerate(steps)]

        def batches(rows):
            while rows:
                size = rng.randrange(6)
                yield [row[0] for row in rows[:size]], rows[:size]
                rows = rows[size:]

        found = chain.from_iterable(merged([batches(rows) for rows in files]))
        assert list(found) == list(heapq.merge(*files, key=lambda row: row[0]))
