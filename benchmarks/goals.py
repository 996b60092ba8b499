"""Goals that are not always reached, checked so that a failure still means a regression."""

import pytest


def at_least(value, goal, *, floor, why):
    """Fail below `floor`. From there up to `goal` is an expected failure, for the reason `why`."""
    assert value >= floor
    if value < goal:
        pytest.xfail(f"{value:.3g} for a goal of {goal:g}: {why}")


def at_most(value, goal, *, ceiling, why):
    """Fail above `ceiling`. From there down to `goal` is an expected failure, for the reason `why`."""
    assert value <= ceiling
    if value > goal:
        pytest.xfail(f"{value:.3g} for a goal of {goal:g}: {why}")
