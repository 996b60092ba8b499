"""Ramps and gates, as formulas of the program. The lane has the speeds 1 and -0.25, and carries 0.2 at 0.2."""

import dataclasses

import numpy as np
import pytest
from support import over, unclamped

from conslaw import Flow, Piecewise, Trapezoidal, Triangular
from conslaw.backends import arrays, cpu
from conslaw.backends.cpu import stepping
from conslaw.backends.job import prepare
from conslaw.domain.boundaries import OPEN, Queued
from conslaw.gradient import Taped
from conslaw.problem import Feedback, Gate, OffRamp, OnRamp, Series, build_problem

LANE = Triangular(1.0, -0.25, Piecewise([1.0, 1.0], [0.5]))
SCHEMES = ["godunov", "muscl", "weno", "dg"]
ONCE = np.zeros(1)


def steady(value):
    return Series(ONCE, np.array([[value]], float), False)


def road(scheme, *ramps, gates=(), demand=0.15, u0=0.15, times=(0, 30, 31), **settings):
    settings = {"boundary": (Queued(0.0, demand), Flow(0.0, OPEN)), "cells": 40} | settings
    problem = build_problem(u0, LANE, scheme, times=times, **settings)
    return dataclasses.replace(problem, ramps=ramps, gates=gates)


def rates(problem):
    """The last flows: in, out, and through each ramp."""
    found = cpu.run(problem, 1, None)
    totals = np.column_stack(
        [found.inflow[0], found.outflow[0], *(found.ramp_total if problem.ramps else ())]
    )
    return totals[-1] - totals[-2]


@over("scheme", SCHEMES)
@pytest.mark.parametrize(
    ("demand", "meter", "entering", "main"),
    [(0.04, 1, 0.04, 0.15), (0.07, 1, 0.07, 0.13), (0.15, 1, 0.08, 0.12), (0.15, 0.03, 0.03, 0.15)],
)
def test_a_merge_follows_daganzos_rule(scheme, demand, meter, entering, main):
    problem = road(scheme, OnRamp(20, steady(demand), steady(meter), 0.4))
    assert rates(problem) == pytest.approx([main, main + entering, entering], abs=1e-4)


@over("scheme", SCHEMES)
@pytest.mark.parametrize(
    ("share", "cap", "arriving"), [(0.25, OPEN, 0.15), (0.25, 0.025, 0.1), (1, 0.05, 0.05), (0, 0, 0.15)]
)
def test_a_full_exit_holds_back_the_main_road(scheme, share, cap, arriving):
    problem = road(scheme, OffRamp(20, steady(share), steady(cap)))
    assert rates(problem) == pytest.approx([arriving, (1 - share) * arriving, share * arriving], abs=1e-4)


def test_a_queue_on_the_main_road_holds_back_an_exit():
    problem = road("godunov", OffRamp(20, steady(0.25), steady(OPEN)), gates=(Gate(30, ONCE, ONCE + 0.06),))
    assert rates(problem) == pytest.approx([0.08, 0.06, 0.02])


def test_capacity_drops_only_behind_a_queue():
    gates = (Gate(20, ONCE, ONCE + OPEN, queued_caps=ONCE + 0.17),)
    for demand, passed in ((0.045, 0.195), (0.06, 0.17)):
        problem = road("godunov", OnRamp(20, steady(demand), steady(1), 0.5), gates=gates)
        assert rates(problem)[1] == pytest.approx(passed)


def test_feedback_holds_the_density_after_a_merge():
    ramp = OnRamp(20, steady(0.1), steady(0.1), 0.5, Feedback(0.18, 1.0, 0.01))
    gates = (Gate(20, ONCE, ONCE + OPEN, queued_caps=ONCE + 0.17),)
    assert rates(road("godunov", ramp, gates=gates, times=[0, 60, 61])) == pytest.approx([0.15, 0.18, 0.03])


def test_gates_limit_the_speed_along_a_stretch():
    gates = tuple(Gate(edge, ONCE, ONCE + OPEN, speeds=ONCE + 0.5) for edge in range(11, 31))
    u = cpu.run(road("godunov", gates=gates, demand=0.1), 1, None).u[0, -1]
    assert u == pytest.approx([0.1] * 10 + [0.2] * 20 + [0.1] * 10)


def test_a_speed_limit_alone_is_no_queue():
    """At half the speed, a flow of 0.15 is denser than the critical 0.2."""
    gates = tuple(Gate(edge, ONCE, ONCE + OPEN, ONCE + 0.5, ONCE + 0.1) for edge in range(11, 31))
    assert rates(road("godunov", gates=gates)) == pytest.approx([0.15, 0.15])


def busy(scheme, demand=(0.3, 0.0), share=(0.1, 0.6), **settings):
    def sloped(values):
        return Series(np.array([0.0, 0.6]), np.array([values]), True)

    ramps = (
        OnRamp(1, steady(0.05), steady(0.1), 0.3),
        OffRamp(9, sloped(share), steady(0.04)),
        OnRamp(9, sloped(demand), steady(0.12), 0.5, Feedback(0.15, 0.3, 0.02)),
        OffRamp(10, steady(0.2), steady(OPEN)),
        OnRamp(39, steady(0.1), steady(0.2), 0.9),
    )
    u0 = np.random.default_rng(0).choice([0.0, 0.1, 0.3, 0.7, 1.0], 40)
    settings = {"u0": u0, "times": [0, 0.21, 0.8], "cells": None} | settings
    return road(scheme, *ramps, gates=(Gate(9, ONCE, ONCE + 0.18, ONCE + 0.9, ONCE + 0.15),), **settings)


@over("scheme", SCHEMES)
@over("ring", [False, True])
def test_vehicles_balance_within_the_bounds(scheme, ring):
    problem = busy(scheme, **({"boundary": "periodic"} if ring else {}))
    with unclamped():
        found = cpu.run(problem, 1, None)
    assert found.u.min() > -1e-14 and found.u.max() < 1 + 1e-14
    gained = (found.u - found.u[:, :1]).mean(-1)
    assert gained == pytest.approx(
        found.inflow - found.outflow + found.ramp_total @ [1, -1, 1, -1, 1], abs=1e-14
    )
    arrived = (found.ramp_total + found.ramp_waiting)[0, -1, ::2]
    assert arrived == pytest.approx([0.04, 0.09, 0.08], rel=1e-13) and found.ramp_waiting.min() == 0


@over("scheme", ["godunov", "weno"])
def test_arrays_and_tiles_agree(scheme, monkeypatch):
    whole, original = cpu.run(busy(scheme), 1, None).parts(), stepping.Run.__init__
    for name, part in arrays.run(busy(scheme), 1, None).parts().items():
        assert part == pytest.approx(whole[name], abs=1e-12)

    def tiled(self, problem):
        original(self, problem)
        self.tiles, self.round_steps = 5, 2

    monkeypatch.setattr(stepping.Run, "__init__", tiled)
    for name, part in cpu.run(busy(scheme), 1, None).parts().items():
        assert (part == whole[name]).all()


@over("scheme", ["godunov", "muscl"])
def test_gradients_pass_through_ramps(scheme):
    rng = np.random.default_rng(1)
    job = prepare(busy(scheme, u0=rng.uniform(0.05, 0.4, 40)))
    names = [("demand", 9), ("share", 9), ("exit", 9), ("meter", 9), ("demand", 39), ("share", 10), "u0"]
    taped = Taped(job, names[:-1])
    seeds = {name: rng.normal(size=part.shape) for name, part in taped.solution.parts().items()}
    slopes = taped.pull_back(**seeds)

    def loss(name, change):
        found = cpu.run_job(job._replace(inputs=job.inputs | {name: job.inputs[name] + change}), 1, None)
        return sum((part * seeds[own]).sum() for own, part in found.parts().items())

    for name in names:
        change = 1e-8 * rng.normal(size=slopes[name].shape)
        expected = (loss(name, change) - loss(name, -change)) / 2
        assert abs(expected) > 1e-12 and (slopes[name] * change).sum() == pytest.approx(expected, 1e-4, 0)


def test_ramps_are_refused_where_they_cannot_act():
    ramp = OffRamp(40, steady(0.1), steady(1))
    with pytest.raises(ValueError, match="inner cell edge"):
        prepare(road("godunov", ramp))
    with pytest.raises(ValueError, match="ramps need a road"):
        prepare(dataclasses.replace(build_problem(0.1, "burgers", "godunov"), ramps=(ramp,)))


@pytest.mark.parametrize(
    "flux", [LANE, Trapezoidal(1.0, -0.25, 0.2, 0.2 + 1e-3, Piecewise([1.001, 1.001], [0.5]))]
)
def test_the_gradient_of_a_road_at_capacity_stays_bounded(flux):
    """Every cell rests on the kink, where the slope of the wrong side would grow at each step."""
    ends = Queued(0.0, 0.3), Flow(0.0, OPEN)
    taped = Taped(
        prepare(build_problem(0.2, flux, "godunov", boundary=ends, cells=40, times=[20], cfl=0.7)), ()
    )
    assert np.abs(taped.pull_back(u=1.0)["u0"]).max() < 10
