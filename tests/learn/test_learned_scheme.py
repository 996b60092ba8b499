"""`scheme="learned"`, as users call it."""

import subprocess
import sys

import numpy as np
import pytest
from support import averages, imbalance, jump, last, observed_order, over, quartic

import conslaw
from conslaw import Flow, Triangular, Value
from conslaw_learn import evaluate, pretrained, solve
from conslaw_learn.safety import Suite

PIECES = np.repeat([0.1, 0.8, 0.3, 0.95, 0.5], 10)


def test_it_needs_neither_torch_nor_the_learning_package():
    program = """
import sys
sys.modules["torch"] = sys.modules["conslaw_learn"] = None
import conslaw
print(conslaw.solve([0.9, 0.1], lambda u: u**3, scheme="learned").attrs["scheme"])
"""
    assert subprocess.check_output([sys.executable, "-c", program], text=True).strip() == "learned"


def test_it_is_the_general_model():
    named, model = (conslaw.solve(PIECES, "greenshields", own).u.values for own in ("learned", pretrained()))
    assert np.array_equal(named, model)


def test_a_flux_and_its_mirror_images_get_the_same_answer():
    """With v = 1 - 2u, Greenshields' law is Burgers'; and that is the same for -v(-x)."""
    rng, settings = np.random.default_rng(0), {"times": [0.2], "boundary": "periodic"}
    u0 = np.repeat(0.9 * rng.random(10), 8) + 0.01 * rng.random(80)  # equal neighbours neither rise nor fall
    u = last(conslaw.solve(u0, "greenshields", "learned", **settings))
    v, mirrored = (
        last(conslaw.solve(own, "burgers", "learned", **settings)) for own in (1 - 2 * u0, 2 * u0[::-1] - 1)
    )
    assert v == pytest.approx(1 - 2 * u, abs=1e-5)
    assert -mirrored[::-1] == pytest.approx(v, abs=1e-5)


@pytest.mark.parametrize("dtype", ["float64", "float32"])
def test_a_calibrated_road_in_its_own_units_gains_on_weno(dtype):
    flux, settings = (
        Triangular(29.0, -5.3, 0.147),
        {"domain": (0, 5000), "t_end": 400, "boundary": "periodic"},
    )
    u0 = np.repeat(np.random.default_rng(1).uniform(0, 0.147, (8, 10)), 20, axis=1)
    exact = conslaw.solve(u0, flux, "exact", **settings)
    ours, weno = (
        conslaw.metrics.mse(conslaw.solve(u0, flux, own, dtype=dtype, **settings), exact)
        for own in ("learned", "weno")
    )
    assert ours < weno / 5


def test_a_non_convex_flux_gains_on_weno_and_passes_a_short_safety_suite():
    ours, weno = (
        evaluate(["learned", "weno"], "buckley_leverett", 16, protocol="own").mse.mean("sample").values
    )
    assert ours < weno / 2
    suite = Suite("learned", "buckley_leverett", samples=4)
    checks = [
        *suite.pieces(),
        *suite.noise(),
        *suite.tiny_jumps(),
        *suite.fans(),
        *suite.single_jumps(800),
        *suite.refinement((50, 100, 200, 400)),
        *suite.slow_fans(1600),
    ]
    assert [check for check in checks if not check.passed] == []


def test_noise_across_two_inflections_is_solved_better_than_by_muscl():
    (check,) = Suite("learned", lambda u: quartic(4 * u - 2), samples=8).noise()
    assert check.value < 1


def test_the_gradient_holds_where_the_network_is_only_partly_trusted():
    torch = pytest.importorskip("torch")
    rng = np.random.default_rng(0)
    u0, direction, weights = np.repeat([1.0, 0.0, 0.45, 0.9], 12), *rng.normal(size=(2, 48))
    u0, direction[[0, 12]] = u0 + 0.02 * rng.random(48) * np.sign(0.5 - u0), 0.0
    u0[[0, 12]] = 1.0, 0.0  # these set the bounds, which must not move

    def loss(start):
        out = solve(start, "buckley_leverett", "learned", times=[0.4], boundary="periodic")
        return out.u[-1] @ torch.tensor(weights)

    start = torch.tensor(u0, requires_grad=True)
    (slope,) = torch.autograd.grad(loss(start), start)
    after, before = (loss(torch.tensor(u0 + h * direction)).item() for h in (1e-9, -1e-9))
    assert slope.numpy() @ direction == pytest.approx((after - before) / 2e-9, rel=1e-3)


def test_a_weak_fan_opens_while_a_distant_wave_sets_the_step():
    (check,) = Suite("learned", "greenberg", samples=16).slow_fans()
    assert 0 < check.value <= check.limit


@pytest.mark.parametrize("left", [0.55, 0.7])
def test_a_contact_parts_from_the_small_fan_beside_it(left):
    def error(cells):
        ours, exact = (
            conslaw.solve(jump(left, 0.0, 0.3), straight_then_bent, own, cells=cells, times=[0.4])
            for own in ("learned", "exact")
        )
        return np.abs(last(ours) - last(exact)).mean()

    def straight_then_bent(u):
        return u - 2 * np.maximum(u - 0.5, 0) ** 2

    assert error(6400) < error(400) / 3


def test_fans_open_where_a_flux_bends_unevenly():
    (check,) = Suite("learned", lambda u: 0.3 * u - np.sqrt((u - 0.45) ** 2 + 0.05**2), samples=4).fans()
    assert 0 < check.value <= check.limit


def test_the_state_behind_buckley_leveretts_shock_nears_the_tangent_with_every_refinement():
    gaps = []
    for cells in (200, 400, 800, 1600, 3200, 6400, 12800):
        u = last(conslaw.solve(jump(1.0, 0.0, 0.1), "buckley_leverett", "learned", cells=cells, times=[0.5]))
        gaps.append(abs(u[np.argmax(u < 0.3) - 20] - 3**-0.5))
    assert (np.diff(gaps) < 0).all()
    assert gaps[-1] < 1e-3


@over("speed", [1.0, -1.0])
@pytest.mark.parametrize(
    ("term", "decay"), [({}, 0), ({"source": lambda u: -u}, 1), ({"viscosity": 0.01}, 0.04 * np.pi**2)],
    ids=["plain", "source", "viscosity"],
)  # fmt: skip
def test_smooth_waves_are_second_order(speed, term, decay):
    def wave(x, t=0.0):
        return np.exp(-decay * t) * np.sin(2 * np.pi * (x - speed * t))

    def run(cells):
        flux = conslaw.Advection(speed)
        return conslaw.solve(averages(wave, cells), flux, "learned", times=[0.3], boundary="periodic", **term)

    assert observed_order(run, lambda x: wave(x, 0.3), (200, 400)) > 1.9


@pytest.mark.parametrize(
    "boundary",
    [(Value([0, 0.13], [0.1, 0.6]), 0.95), (Flow([0, 0.2], [0.2, 0]), Flow(0, 0.1))],
    ids=["values", "flows"],
)
def test_given_ends_balance_and_gain_on_godunov(boundary):
    ours, godunov, exact = (
        conslaw.solve(np.repeat(PIECES, 4), "greenshields", own, boundary=boundary, t_end=2)
        for own in ("learned", "godunov", "exact")
    )
    assert imbalance(ours) < 1e-13
    assert conslaw.metrics.mse(ours, exact) < conslaw.metrics.mse(godunov, exact) / 5


def test_what_it_cannot_solve_is_refused():
    with pytest.raises(ValueError, match="learned scheme.*varies along x.*classical"):
        conslaw.solve(PIECES, conslaw.Greenshields(conslaw.Piecewise([1, 2], [0.5])), "learned")
    with pytest.raises(ValueError, match="learned is for scalar laws"):
        conslaw.solve({"depth": jump(2.0, 1.0), "velocity": 0.0}, "shallow_water", "learned")
    with pytest.raises(ValueError, match="learned needs a cfl of at most 0.9"):
        conslaw.solve(PIECES, "greenshields", "learned", cfl=1.0)
    with pytest.raises(ValueError, match="learned cannot solve a Road"):
        conslaw.traffic.Road(1000, Triangular(25, -5, 0.14)).simulate(
            duration=60, demand=0.5, scheme="learned"
        )
