import numpy as np

from fusion.drawing.thinning import Cloud, Extremes, Sample


def _noise_with_spikes(count):
    random = np.random.default_rng(1)
    rows = np.column_stack([np.arange(count) * 0.01, random.normal(size=count)])
    spikes = np.arange(777, count, count // 50)
    rows[spikes, 1] = np.where(spikes % 2, 9.0, -9.0)
    return rows, spikes


def _thinned(rows, batch):
    kept = Extremes(2, [1])
    for start in range(0, len(rows), batch):
        kept.add(rows[start : start + batch])
    return kept


def test_a_million_rows_become_a_few_thousand_with_every_spike():
    rows, spikes = _noise_with_spikes(1_000_000)
    kept = _thinned(rows, 4096)
    assert kept.count == 1_000_000
    assert len(kept.rows) <= 4 * 801
    assert set(rows[[0, *spikes, -1], 0]) <= set(kept.rows[:, 0])


def test_the_result_does_not_depend_on_the_batches():
    rows, _ = _noise_with_spikes(50_000)
    np.testing.assert_array_equal(_thinned(rows, 333).rows, _thinned(rows, 50_000).rows)


def test_rows_of_one_moment_and_unknown_values_stay_bounded():
    assert len(_thinned(np.tile([5.0, np.nan], (100_000, 1)), 4096).rows) <= 4


def test_a_sample_is_spread_over_all_of_its_input():
    sample = Sample(1, 2000)
    for batch in np.arange(200_000.0).reshape(50, -1, 1):
        sample.add(batch)
    counts, _ = np.histogram(sample.rows, bins=4, range=(0, 200_000))
    assert counts.sum() == 2000
    assert counts.min() > 420


def test_a_short_cloud_keeps_every_finite_point():
    cloud = Cloud()
    cloud.add(np.arange(4.0), np.array([1.0, np.nan, 3.0, np.inf]))
    assert {tuple(row) for row in cloud.rows} == {(0.0, 1.0), (2.0, 3.0)}
