"""Everything with everything: a call gives the array backend's answer, or docs/combinations.md says why not.

CONSLAW_DRAWS sets how many calls are drawn. Under the CUDA simulator, only those for CUDA run.
"""

import itertools
import os
import random
import re
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import conslaw
import conslaw_learn
from conslaw import Piecewise
from conslaw.backends import arrays
from conslaw.backends.cuda.finding import UnavailableError, find_device
from conslaw.backends.dataset import to_dataset
from conslaw.problem import build_problem
from conslaw.program.sweeps import Program

PAGE = Path(__file__).parents[2] / "docs" / "combinations.md"
SIMULATED = os.environ.get("NUMBA_ENABLE_CUDASIM") == "1"
CELLS = 10


class Own(conslaw.Scheme):
    def face_flux(self, u, step):
        f, right = step.flux.value, conslaw.ops.shift(u, 1)
        return 0.5 * (f(u) + f(right)) - (0.4 * step.top_speed) * (right - u)


def psystem(v, w):
    return -w, -v - v**3


# Each choice, with the words by which an error may name it, and what it passes.
EQUATIONS = {
    "a scalar flux": ("flux", "greenshields"),
    "a flux that varies in x": ("varies|depends on x|along", conslaw.Greenshields(lambda x: 1 - x * (1 - x))),
    "a flux that varies in t": ("varies|depends on t", lambda u, t: (1 + t) * u * (1 - u)),
    "shallow water": ("system|shallow.?water", conslaw.ShallowWater(1.0)),
    "Euler": ("system|euler", conslaw.Euler()),
    "ARZ": ("system|arz", conslaw.ARZ(conslaw.Greenshields())),
    "a system of your own": ("system", conslaw.System(psystem, ("v", "w"))),
}
TERMS = {"none": ("", None), "a source": ("source", None), "viscosity": ("viscosity", None)}
SCHEMES = {name: (name.replace("-", "."), name.lower().replace("-", "_")) for name in (
    "Godunov", "Engquist-Osher", "Lax-Friedrichs", "Rusanov", "MUSCL", "ENO", "WENO", "DG"
)} | {
    "the learned scheme": ("learned", "learned"),
    "a trained model": ("model|recommended", None),
    "a scheme of your own": ("Own", Own()),
    "the exact solver": ("exact|lax_hopf", "exact"),
}  # fmt: skip
ENDS = {
    "open ends": ("extrapolate", "extrapolate"),
    "a ring": ("ring|periodic", "periodic"),
    "closed ends": ("closed|wall", "closed"),
    "a given state": ("state|boundary", 0.3),
    "a function of t": ("function", lambda t: 0.3 + t),
    "a given flow": ("flow", conslaw.Flow(0.0, 0.1)),
}
WAYS = {name: (name, None) for name in ("the CPU", "CUDA", "Dask")} | {"gradients": ("gradient", None)}
AXES = EQUATIONS, TERMS, SCHEMES, ENDS, WAYS
CHOICES = {name: own for axis in AXES for name, own in axis.items()}
SYSTEMS = list(EQUATIONS)[3:]


def refusals():
    """The sets of choices that the manual says do not go together."""
    rows = re.findall(r"^\| (.*) \| (.*) \|$", PAGE.read_text(encoding="utf-8"), re.MULTILINE)[1:]
    for these, others in rows:
        for other in others.split("; "):
            names = [*these.split(" + "), other]
            yield from itertools.product(*(SYSTEMS if name == "a system" else [name] for name in names))


def is_refused(call):
    return any(set(own) <= set(call) for own in REFUSED)


def draws(count):
    """Calls that should work. Each is the one, among some at random, that has the most new pairs of choices."""
    rng, seen = random.Random(0), set()
    calls = [call for call in itertools.product(*AXES) if not is_refused(call)]
    for _ in range(count):
        call = max(rng.sample(calls, 40), key=lambda own: len(set(itertools.combinations(own, 2)) - seen))
        seen.update(itertools.combinations(call, 2))
        yield call


REFUSED = [own for own in refusals() if not any(set(less) < set(own) for less in refusals())]
DRAWN = list(dict.fromkeys(draws(int(os.environ.get("CONSLAW_DRAWS", 40)))))


def arguments(equation, term, scheme, ends, field):
    """Those of `solve`. `field(left, right)` makes the initial data of a variable."""
    flux, side = EQUATIONS[equation][1], ENDS[ends][1]
    u0, source = field(0.7, 0.2), lambda u: 0.1 - u
    if equation in SYSTEMS:
        u0 = {name: field(0.7 - 0.2 * k, 0.2 + 0.1 * k) for k, name in enumerate(flux.names)}
        source = {flux.components[0]: lambda x: 0.1 * x}
        if ends in ("a given state", "a function of t"):
            side = dict.fromkeys(flux.names, side)
    chosen = conslaw_learn.pretrained("greenshields") if scheme == "a trained model" else SCHEMES[scheme][1]
    terms = {"a source": {"source": source}, "viscosity": {"viscosity": 0.02}}.get(term, {})
    return {"u0": u0, "flux": flux, "scheme": chosen, "boundary": side, "times": [0.03, 0.1]} | terms


def rough(left, right):
    noise = np.random.default_rng(int(100 * left)).uniform(-0.05, 0.05, (2, CELLS))
    return xr.DataArray(np.repeat([left, right], CELLS // 2) + noise, dims=("sample", "x"))


def jump(left, right):
    return Piecewise([left, right], [0.5])


def run(call):
    """The call's Dataset; and for gradients, that of a weighted sum in the first variable's data."""
    *problem, way = call
    exact = "the exact solver" in call
    if way == "Dask":
        pytest.importorskip("dask", reason="needs the extra 'dask'")
        steps = lambda *sides: xr.DataArray(np.repeat([sides] * 2, CELLS // 2, 1), dims=("sample", "x"))  # noqa: E731
        given = arguments(*problem, lambda *sides: (steps if exact else rough)(*sides).chunk(sample=1))
        return conslaw.solve(**given).compute(scheduler="synchronous"), None
    if way == "gradients":
        torch, leaves = pytest.importorskip("torch", reason="needs the extra 'learn'"), []

        def leaf(*sides):
            leaves.append(torch.tensor(sides if exact else rough(*sides).values, requires_grad=True))
            return Piecewise(leaves[-1], [0.5]) if exact else leaves[-1]

        given = arguments(*problem, leaf)
        out = conslaw_learn.solve(**given)
        first = getattr(out, next(iter(given["u0"])) if isinstance(given["u0"], dict) else "u")
        ((first * torch.arange(CELLS).cos()).sum() + out.outflow.sum()).backward()
        return out.to_xarray(), np.array([own.grad.numpy() for own in leaves if own.grad is not None])
    if way == "CUDA":
        try:
            find_device()
        except UnavailableError:
            pytest.skip("runs under the simulator, in tests/cuda")
    given = arguments(*problem, jump if exact else rough)
    return conslaw.solve(**given, cells=CELLS, backend="cuda" if way == "CUDA" else "cpu"), None


def on_arrays(given):
    problem = build_problem(**given)
    return to_dataset(problem, arrays.run(problem, 1, None), "cpu")


@pytest.mark.parametrize("call", [call for call in DRAWN if "CUDA" in call or not SIMULATED], ids=", ".join)
def test_a_call_gives_the_answer_of_the_array_backend(call, monkeypatch):
    ds, gradient = run(call)
    equation, term, _, ends, _ = call
    if "the exact solver" in call:  # which takes no steps, so they can only come near it
        fine = on_arrays(arguments(equation, term, "MUSCL", ends, jump) | {"cells": 20 * CELLS})
        expected, tolerance = fine.coarsen(x=20).mean(), 0.02
    else:
        expected, tolerance = (
            on_arrays(arguments(*call[:4], rough)),
            1e-5 if "learned" in call[2] or "model" in call[2] else 1e-10,
        )
    assert set(ds.data_vars) == set(expected.data_vars)
    for name in ds.data_vars:
        assert np.abs(ds[name].values - expected[name].values).max() < tolerance, name
    assert max(np.ptp(own.values, axis=-2).max() for own in ds.values() if "x" in own.dims) > 0.01
    if gradient is not None:
        monkeypatch.setattr(Program, "compilable", property(lambda _: False))
        assert np.abs(gradient).max() > 0.1 and np.abs(gradient - run(call)[1]).max() < 100 * tolerance


@pytest.mark.parametrize("clash", REFUSED[:1] if SIMULATED else REFUSED, ids=", ".join)
def test_a_refusal_names_what_does_not_go_together(clash):
    call = [next((name for name in clash if name in axis), next(iter(axis))) for axis in AXES]
    with pytest.raises((ValueError, TypeError)) as refusal:
        run(call)
    for name in clash:
        assert re.search(CHOICES[name][0], str(refusal.value), re.IGNORECASE), name


def test_the_manual_lists_these_choices():
    text = " ".join(PAGE.read_text(encoding="utf-8").split())
    for axis, listed in zip(AXES, re.findall(r"\*\* (.*?)\.", text), strict=True):
        assert listed.replace(", or ", ", ").split(", ") == list(axis)
