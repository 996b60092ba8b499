import functools

import numpy as np
import pytest
import xarray as xr

import conslaw
from conslaw import metrics


def test_mean_errors_leave_gaps_out():
    prediction, truth = [1, 5, 0.02, 7], [2, 2, 0, np.nan]
    assert metrics.l1(prediction, truth) == pytest.approx(4.02 / 3)
    assert metrics.mse(prediction, truth) == pytest.approx(10.0004 / 3)
    assert metrics.relative_error(prediction, truth) == pytest.approx((0.5 + 1.5 + 2) / 3)


def test_labelled_arrays_are_matched_by_name():
    field = xr.DataArray(np.arange(9.0).reshape(3, 3), dims=("t", "x"))
    assert metrics.mse(field.to_dataset(name="u"), field.T) == 0


@pytest.mark.parametrize(
    ("prediction", "truth", "message"),
    [([np.nan], [1], "prediction is NaN"), ([1, 2], [1], "shape"), ([1], [np.nan], "at least one")],
)
def test_bad_input(prediction, truth, message):
    with pytest.raises(ValueError, match=message):
        metrics.mse(prediction, truth)


def by_definition(a, b):
    @functools.cache
    def cost(i, j):
        if i < 0 or j < 0:
            return 0 if i == j else np.inf
        return (a[i] - b[j]) ** 2 + min(cost(i - 1, j), cost(i, j - 1), cost(i - 1, j - 1))

    return cost(len(a) - 1, len(b) - 1) ** 0.5


def test_dtw_at_each_position_with_gaps():
    prediction, truth = np.random.default_rng(0).random((2, 2, 12, 40))
    truth[0, 3:5, 1] = truth[1, 7, 2] = np.nan
    found = metrics.dtw(prediction, truth)
    for day, cell in np.ndindex(2, 40):
        known = ~np.isnan(truth[day, :, cell])
        assert found[day, cell] == pytest.approx(
            by_definition(prediction[day, known, cell], truth[day, known, cell])
        )


def test_dtw_forgives_a_delay():
    assert metrics.dtw([0, 0, 0, 3, 1, 0], [0, 3, 1, 0, 0, 0]) == 0


@pytest.mark.parametrize("other", [{"t_end": 2}, {"domain": (0, 3)}])
def test_results_at_other_points_are_refused(other):
    ours, theirs = (conslaw.solve([0.2, 0.4], "burgers", "godunov", **options) for options in ({}, other))
    with pytest.raises(ValueError, match="at other points"):
        metrics.l1(ours, theirs)


def test_a_system_is_scored_on_its_cell_averages():
    a, b = (conslaw.solve({"depth": h, "velocity": 2}, "shallow_water", "exact", times=2) for h in (1, 4))
    assert metrics.l1(a, b) == (3 + 6) / 2 and metrics.mse(a.discharge, b) == 36
    with pytest.raises(ValueError, match="ds.depth"):
        metrics.l1(a, conslaw.solve(1, "burgers", "exact", times=2))


def test_counts_refuse_a_road_with_ramps():
    road = conslaw.traffic.Road(1000, conslaw.Triangular(25, -5, 140)).with_on_ramp(500, demand=600)
    with pytest.raises(ValueError, match="ramps"):
        conslaw.counts(road.simulate(demand=600, duration=60))


def test_counts_follow_a_systems_mass_and_road_measures_refuse_it():
    ds = conslaw.solve({"density": 0.5, "velocity": 0.2}, "arz", "exact", times=3)
    counts = conslaw.counts(ds)
    assert abs(counts - (0.1 * counts.t - 0.5 * counts.x)).max() < 1e-14
    with pytest.raises(ValueError, match="system 'arz'.*velocity"):
        conslaw.traffic.speed(ds)
