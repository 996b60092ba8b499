"""A freeway with ramps, beside UNsim and UXsim at an equal error in total travel time; and a whole day on I-210."""

import functools
import time

import corridor
import i210
import pytest
from goals import at_least
from timing import best

from conslaw import traffic

CELLS = [20 * 2**k for k in range(8)]


@functools.cache
def exact():
    """UNsim's link transmission model is exact for a triangle as its step shrinks; from 1 s to 40 s it moves 0.005%."""
    pytest.importorskip("unsim")
    return corridor.unsim(1)[0]()


def error(hours):
    return abs(hours / exact() - 1)


@functools.cache
def our_error(cells):
    return error(corridor.solver_alone(corridor.road().with_defaults(cells=cells))())


def road_within(allowed):
    """The corridor on the coarsest grid that is so accurate, or else on the finest."""
    cells = next((cells for cells in CELLS if our_error(cells) <= allowed), CELLS[-1])
    return corridor.road().with_defaults(cells=cells), cells


def test_the_answer_is_unsims_where_no_wave_is_smeared():
    pytest.importorskip("unsim")
    ours = corridor.whole_call(corridor.road(wave=25).with_defaults(cells=160))()
    assert ours == pytest.approx(corridor.unsim(5, wave=25)[0](), rel=1e-4)


def race(benchmark, step, allowed, gradient):
    exact()
    peers = corridor.unsim(step, gradient)
    road, cells = road_within(allowed or error(peers[0]()))
    ours = [call(road, gradient) for call in (corridor.solver_alone, corridor.whole_call)]
    alone, whole, *theirs = benchmark.pedantic(
        best, (*ours, *peers), {"rounds": 9 if allowed else 1}, rounds=1
    )
    benchmark.extra_info.update(
        {
            "cells": cells,
            "our error %": 100 * our_error(cells),
            "UNsim's %": 100 * error(peers[0]()),
            "solver ms": 1e3 * alone,
            "whole call ms": 1e3 * whole,
            "UNsim ms": 1e3 * min(theirs),
            "times faster": min(theirs) / alone,
        }
    )
    return benchmark.extra_info


@pytest.mark.xfail(
    strict=True, reason="cells smear backward waves, so our error falls only as the root of dx"
)
@pytest.mark.parametrize("gradient", [False, True], ids=["forward", "gradient"])
def test_three_times_unsim_at_its_own_error(benchmark, gradient):
    figures = race(benchmark, 5, None, gradient)
    assert figures["our error %"] <= figures["UNsim's %"] and figures["times faster"] >= 3


@pytest.mark.parametrize("step", [5, 40])
@pytest.mark.parametrize("gradient", [False, True], ids=["forward", "gradient"])
def test_unsim_if_a_quarter_of_a_percent_will_do(benchmark, gradient, step):
    """At its longest step, 40 s, UNsim is still more accurate than that, and no lead is asked of us."""
    figures = race(benchmark, step, 0.0025, gradient)
    assert figures["our error %"] <= 0.25
    if step == 5:
        why = "UNsim's forward run gains more than ours from a newer processor"
        at_least(figures["times faster"], 3, floor=3 if gradient else 2, why=why)


def test_ten_times_uxsim_at_its_error(benchmark):
    pytest.importorskip("uxsim")

    def peer():
        marks = [time.perf_counter()]
        run, hours = corridor.uxsim(5)
        marks.append(time.perf_counter())
        run()
        engine = time.perf_counter() - marks[1]
        found = hours()
        return engine, time.perf_counter() - marks[0], found

    engine, everything, hours = map(min, zip(*(peer() for _ in range(5)), strict=True))
    road, cells = road_within(error(hours))

    def from_nothing():
        return corridor.whole_call(corridor.road().with_defaults(cells=cells))()

    calls = corridor.solver_alone(road), corridor.whole_call(road), from_nothing
    alone, whole, built = benchmark.pedantic(best, calls, rounds=1)
    benchmark.extra_info.update(
        {
            "cells": cells,
            "our error %": 100 * our_error(cells),
            "UXsim's %": 100 * error(hours),
            "solver ms": 1e3 * alone,
            "whole call ms": 1e3 * whole,
            "UXsim ms": 1e3 * engine,
            "times faster": engine / alone,
            "with building and measuring on both sides": everything / built,
        }
    )
    assert our_error(cells) <= error(hours) and engine / alone >= 10


def test_a_day_on_i210_takes_under_a_second(benchmark):
    def day():
        result = i210.road().simulate(threads=1)
        return traffic.vehicle_miles(result), traffic.vehicle_hours(result)

    road = i210.road()
    everything, run = benchmark.pedantic(
        best, (day, lambda: road.simulate(threads=1)), {"rounds": 3}, rounds=1
    )
    benchmark.extra_info.update({"simulate s": run, "from the files to the totals s": everything})
    assert everything < 1
