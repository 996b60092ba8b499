"""A little of every kernel, against theory. `.ci/other-machines` runs these under emulation, so they are few."""

import platform

import numpy as np
import pytest
from support import imbalance, jump, last, over, riemann_averages

import conslaw
import conslaw_learn
from conslaw.backends.cpu import compiler


def error(ds, f, left, right):
    return np.abs(last(ds) - riemann_averages(f, left, right, 0.5, ds.sizes["x"])).mean()


@pytest.mark.parametrize(
    ("scheme", "dtype", "most"),
    [("godunov", "f8", 1e-2), ("weno", "f8", 4e-3), ("muscl", "f4", 4e-3), ("lax_hopf", "f8", 1e-6)],
)
def test_a_fan_with_an_exponential_flux(scheme, dtype, most):
    ds = conslaw.solve(jump(0.9, 0.1), lambda u: u * np.exp(-2 * u), scheme, cells=100, times=2, dtype=dtype)
    assert error(ds, lambda u: u * np.exp(-2 * u), 0.9, 0.1) < most
    assert imbalance(ds) < 100 * np.finfo(dtype).eps


def test_a_shipped_model_keeps_a_shock_sharp():
    ds = conslaw.solve(jump(0.1, 0.5), "greenshields", conslaw_learn.pretrained("greenshields"), times=2)
    assert error(ds, lambda u: u * (1 - u), 0.1, 0.5) < 1e-3


def test_tiles_and_threads_carry_a_wave():
    """At a Courant number of one, upwinding moves the data by a cell in each step."""
    u0 = np.random.default_rng(0).uniform(size=1 << 14)
    settings = {"boundary": "periodic", "dt": 2.0**-14, "t_end": 2.0**-5, "times": 2, "threads": 2}
    np.testing.assert_allclose(
        last(conslaw.solve(u0, "advection", "godunov", **settings)), np.roll(u0, 512), atol=1e-12
    )


@over(
    "case",
    [
        ("arm64", "", 128, 32),  # Apple silicon reports no features
        ("aarch64", "+neon", 128, 32),
        ("x86_64", "+sse2,-avx", 128, 16),
        ("AMD64", "+avx,+avx2,-avx512f", 256, 16),
        ("x86_64", "+avx,+avx512f", 512, 32),
    ],
)
def test_vectors_and_registers(monkeypatch, case):
    monkeypatch.setattr(platform, "machine", lambda: case[0])
    monkeypatch.setenv("NUMBA_CPU_FEATURES", case[1])
    found = compiler.processor.__wrapped__()
    assert (found.vector_bits, found.registers) == case[2:]
