"""The tests in `ON_DEVICE` run here if there is a GPU. `test_simulator` runs them all under the simulator."""

import functools
import os

import numpy as np
import pytest

import conslaw
from conslaw import solver
from conslaw.backends import arrays, cuda
from conslaw.backends.cuda.finding import UnavailableError, find_device
from conslaw.problem import build_problem
from conslaw.trace import ops
from conslaw.traffic.whatif import simulation

SIMULATED = os.environ.get("NUMBA_ENABLE_CUDASIM") == "1"
ON_DEVICE = ["test_answers.py", "test_parts.py"]


def pytest_ignore_collect(collection_path):
    if collection_path.name in ("test_compiled.py", "test_simulator.py", "test_unavailable.py") and SIMULATED:
        return True
    if collection_path.name == "test_races.py" and not SIMULATED:
        return True
    if collection_path.name in ON_DEVICE:
        try:
            find_device()
        except UnavailableError:
            return True
    return None


@pytest.fixture
def device():
    try:
        return find_device()
    except UnavailableError as error:
        pytest.skip(str(error))


@pytest.fixture
def agree():
    """Solves on both backends, checks that they agree, and returns the device's result."""

    def solve(*problem, tolerance=None, **settings):
        ours, theirs = (conslaw.solve(*problem, backend=name, **settings) for name in ("cuda", "cpu"))
        assert "cuda" in ours.attrs["settings"]
        assert np.ptp(theirs.u.values, axis=-2).max() > 1e-3, "nothing moved"
        for name in ("u", "inflow", "outflow"):
            assert ours[name].dtype == theirs[name].dtype
            atol = tolerance or 50 * np.finfo(ours[name].dtype).eps
            np.testing.assert_allclose(ours[name], theirs[name], rtol=0, atol=atol, equal_nan=False)
        return ours

    return solve


@pytest.fixture
def match_arrays():
    """Checks the device against the array backend, and returns the problem."""

    def solve(*given, **settings):
        problem = build_problem(*given, **settings)
        ours, theirs = (backend.run(problem, 1, None) for backend in (cuda, arrays))
        assert np.ptp(theirs.u, axis=1).max() > 1e-3, "nothing moved"
        for own, other in zip(ours, theirs, strict=True):
            assert own is other is None or np.abs(own - other).max() < 200 * np.finfo(problem.dtype).eps
        return problem

    return solve


class Network(conslaw.Scheme):
    """A centred flux, plus a random network's."""

    def __init__(self, hidden=(8, 8), activation="elu"):
        rng, sizes, self.activation = np.random.default_rng(0), (4, *hidden, 2), activation
        self.layers = [
            (rng.normal(size=(after, before)) / before**0.5, 0.1 * rng.normal(size=after))
            for before, after in zip(sizes, sizes[1:], strict=False)
        ]

    def face_flux(self, u, step):
        a, b = ops.mlp([ops.shift(u, k) for k in range(-1, 3)], self.layers, self.activation)
        return step.flux.value(0.5 * (u + ops.shift(u, 1))) + 0.05 * (a - ops.shift(b, 1))


@pytest.fixture
def network():
    return Network


@pytest.fixture
def rough():
    """Makes seeded data of a given shape."""
    return lambda *shape: np.random.default_rng(sum(shape)).uniform(0.05, 0.95, shape)


@pytest.fixture
def busy_road(monkeypatch):
    """Simulates a road with a change of lanes, a signal and a bottleneck at the same place, and a demand."""

    def simulate(scheme, backend, cells, ramps=False):
        road = conslaw.traffic.Road(1.0, "greenshields", lanes=2).with_section(0.7, lanes=1)
        road = road.with_signal(0.4, red=0.06, green=0.05).with_bottleneck(0.4, capacity=0.2, start=0.08)
        if ramps:
            road = road.with_off_ramp(0.2, share=0.3, capacity=0.05).with_on_ramp(0.6, demand=0.2, meter=0.1)
        monkeypatch.setattr(simulation, "run", functools.partial(solver.run, backend=backend))
        return road.simulate(duration=0.2, demand=0.3, initial=0.3, scheme=scheme, cells=cells, times=3)

    return simulate
