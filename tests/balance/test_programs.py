"""Balance laws on the array backend, and their compiled gradients."""

import numpy as np
import pytest
from support import over

import conslaw
from conslaw import Flow, Piecewise
from conslaw.backends import arrays, cpu
from conslaw.backends.job import prepare
from conslaw.gradient import Taped
from conslaw.problem import build_problem

RNG = np.random.default_rng
CASES = {
    "source": ("burgers", {"source": lambda u, x, t: np.sin(3 * x + t) - u**3, "boundary": "periodic"}),
    "road": (
        conslaw.Greenshields(v_max=Piecewise([1, 0.5], [0.5])),
        {"source": np.array([0.1, -0.1]), "boundary": (Flow([0, 0.05], [0.1, 0.03]), 0.6)},
    ),
    "ring": ("burgers", {"viscosity": np.array([0.3, 0.01]), "boundary": "periodic"}),
    "all": (
        lambda u, x, t: (1 + x * t) * u * u,
        {"viscosity": lambda u: 0.05 * u * u, "source": lambda u: -u, "boundary": (lambda t: 0.5 + t, 0.3)},
    ),
}


def posed(case, scheme, **more):
    flux, arguments = CASES[case]
    return build_problem(
        RNG(0).uniform(0.2, 0.8, (2, 13)), flux, scheme, times=[0, 0.03, 0.1], **arguments, **more
    )


@over("case", CASES)
@over("scheme", ["godunov", "muscl", "dg"])
def test_the_compiled_backend_matches_the_array_backend(scheme, case):
    problem = posed(case, scheme)
    for ours, theirs in zip(cpu.run(problem, 1, None), arrays.run(problem, 1, None), strict=True):
        assert ours is theirs is None or ours == pytest.approx(theirs, abs=1e-11)


@over("case", CASES)
@over("scheme", ["godunov", "muscl", conslaw.WENO(3, "js")])
def test_gradients_match_differences_at_the_same_steps(scheme, case):
    job = prepare(posed(case, scheme, dt=None if case == "source" else 0.02))
    job = job if job.schedule else cpu.stepping.plan(job, 1)
    names = [
        name for name in job.inputs if name[0] in ("flux", "source", "viscosity") or name == "right_state"
    ]
    taped, rng = Taped(job, names), RNG(1)
    weights = [rng.normal(size=part.shape) for part in taped.solution if part is not None]
    slopes = taped.pull_back(**dict(zip(taped.solution.parts(), weights, strict=True)))

    def loss(name, value):
        solution = cpu.run_job(job._replace(inputs=job.inputs | {name: value}), 1, None)
        return sum((part * weight).sum() for part, weight in zip(solution, weights, strict=False))

    for name in ("u0", *names):
        value = getattr(job.inputs[name], "values", job.inputs[name])
        if getattr(job.inputs[name], "within", None):
            continue
        change = rng.normal(size=np.shape(value))
        if name == ("flux", 0) and case == "road":  # neighbours tie for capacity, so each piece moves as one
            change = value**2
        if name == "u0":  # the bounds would have to follow the extremes
            change *= (value > value.min(-1, keepdims=True)) & (value < value.max(-1, keepdims=True))
        difference = (loss(name, value + 1e-7 * change) - loss(name, value - 1e-7 * change)) / 2e-7
        assert (slopes[name] * change).sum() == pytest.approx(difference, rel=1e-5, abs=1e-6), name
