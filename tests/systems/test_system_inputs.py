"""What a system's call takes and gives: batches, precisions, backends, chunks, and bad input."""

import numpy as np
import pytest
import xarray as xr
from support import jump, over, system_imbalance, tube

import conslaw
from conslaw import ARZ, Euler, Flow, Piecewise, ShallowWater, System, Value, solve
from conslaw.backends import arrays, cpu
from conslaw.problem import build_problem

SOD = tube((1, 0, 1), (0.125, 0, 0.1))
DAM = {"depth": jump(2, 1), "velocity": 0}
CARS = {"density": 0.3, "velocity": 0.5}


def test_the_result_has_each_variable_and_survives_a_file(tmp_path):
    ds = solve(DAM, "shallow_water", "godunov", cells=10, times=3)
    assert {name: own.dims for name, own in ds.items()} == dict.fromkeys(
        ("depth", "velocity", "discharge", "bottom"), ("t", "x")
    ) | dict.fromkeys(("inflow", "outflow"), ("t", "component"))
    ds.to_netcdf(tmp_path / "dam.nc")
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "dam.nc"), ds)
    again = solve(ds.isel(t=1), "shallow_water", "godunov", times=[0])
    np.testing.assert_allclose(again.discharge[0], ds.discharge[1], rtol=1e-15)


def test_a_jump_within_a_cell_is_averaged_in_the_conserved_components():
    pieces = {"density": jump(1, 3, 0.5), "velocity": jump(2, -1, 0.25), "pressure": 0.4}
    mixed = pieces | {"pressure": lambda x: 0.4}
    for u0 in (pieces, mixed):
        ds = solve(u0, Euler(), "godunov", cells=1, times=[0])
        np.testing.assert_allclose(
            [ds.momentum.item(), ds.energy.item()], [0.5 - 0.25 - 1.5, 1 + 0.5 + 0.125 + 0.75]
        )


def test_each_member_of_a_sweep_is_its_own_problem():
    gamma = xr.DataArray([1.2, 1.4, 5 / 3], dims="gamma")
    u0 = SOD | {"density": Piecewise(np.array([[[1, 0.125]], [[2, 0.5]]]), [0.3]), "velocity": lambda x: x}
    ds = solve(u0, Euler(gamma), "muscl", cells=64, times=3, t_end=0.1, threads=2)
    one = solve(u0 | {"density": jump(2, 0.5, 0.3)}, Euler(1.2), "muscl", cells=64, times=3, t_end=0.1)
    assert ds.pressure.dims == ("sample", "gamma", "t", "x")
    np.testing.assert_array_equal(ds.pressure[1, 0], one.pressure)


def test_the_units_do_not_matter():
    tiny = solve(tube((1e-40, 0, 1e-20), (0.125e-40, 0, 0.1e-20)), Euler(), "muscl", t_end=2e-11, times=1)
    np.testing.assert_allclose(
        1e20 * tiny.pressure, solve(SOD, Euler(), "muscl", t_end=0.2, times=1).pressure
    )


@over("scheme", ["muscl", "eno"])
def test_single_precision_stays_so_and_agrees(scheme):
    dry = {"depth": jump(1, 0), "velocity": 0}
    for u0, equations, name in (
        (dry, ShallowWater(1), "depth"),
        (tube((1, 0, 1), (1, 0, 1e-5)), Euler(), "density"),
    ):
        single, double = (
            solve(u0, equations, scheme, t_end=0.2, dtype=own) for own in ("float32", "float64")
        )
        assert {own.dtype.name for own in single.values()} == {"float32"}
        assert abs(single[name] - double[name]).mean() < 1e-4 and system_imbalance(single) < 1e-5


@pytest.mark.parametrize(
    ("u0", "equations", "settings"),
    [
        (tube((1, -3, 0.4), (1, 3, 0.4)), Euler(), {}),
        (
            {"depth": jump(1, 0), "velocity": 0},
            ShallowWater(1, np.sin, 0.05),
            {"boundary": ({"depth": 1}, "closed")},
        ),
        (CARS | {"density": jump(0.9, 0)}, ARZ("triangular", 0.1), {"boundary": "periodic"}),
    ],
    ids=["euler", "shallow_water", "arz"],
)
def test_compiled_code_agrees_with_arrays(u0, equations, settings):
    problem = build_problem(u0, equations, "muscl", cells=150, t_end=0.03, times=3, **settings)
    for ours, theirs in zip(
        *(own.run(problem, 1, None).parts().values() for own in (cpu, arrays)), strict=True
    ):
        np.testing.assert_allclose(ours, theirs, atol=1e-11)


def test_chunks_give_the_same_dataset():
    pytest.importorskip("dask")
    rng, x = np.random.default_rng(0), (np.arange(24) + 0.5) / 24
    depth, bottom = (xr.DataArray(own, {"x": x}, ("case", "x")) for own in rng.uniform(0.5, 1, (2, 5, 24)))
    inlet = {"depth": Value([0, 0.1], rng.uniform(0.5, 1, (5, 2))), "velocity": lambda t: t}
    given = ShallowWater(xr.DataArray([1.0, 2.0], dims="g"), bottom), "godunov"
    settings = {"times": 3, "boundary": (inlet, "closed"), "source": {"depth": lambda depth: -depth}}
    inlet["depth"] = Value([0, 0.1], xr.DataArray(inlet["depth"].values, dims=("case", "t")))
    lazy = solve({"depth": depth.chunk(case=2), "velocity": jump(0, 1)}, *given, **settings)
    assert lazy.velocity.chunks[0] == (2, 2, 1)
    xr.testing.assert_identical(
        lazy.compute(), solve({"depth": depth, "velocity": jump(0, 1)}, *given, **settings)
    )


BAD = {
    "depth is -1 at cell 2": lambda: solve({"depth": [1, 1, -1], "velocity": 0}, ShallowWater()),
    "pressure is -0.1 at cell 100": lambda: solve(SOD | {"pressure": jump(1, -0.1)}, Euler()),
    "density is -1 at cell 1 of sample 1": lambda: solve({**SOD, "density": [[1, 1], [1, -1]]}, Euler()),
    "cell 0 .* negative pressure": lambda: solve({"density": 1, "momentum": 3, "energy": 1}, Euler()),
    "cell 100 .* pressure but no density": lambda: solve(SOD | {"density": jump(1, 0)}, Euler()),
    "velocity is NaN at cell 1": lambda: solve({"depth": 1, "velocity": [0, np.nan]}, ShallowWater()),
    "no entry 'pressure'": lambda: solve(CARS, Euler()),
    "entry 'height', but ShallowWater takes depth": lambda: solve(
        {"height": 1, "velocity": 0}, ShallowWater()
    ),
    "both velocity and discharge": lambda: solve(DAM | {"discharge": 0}, ShallowWater()),
    "must be a dict": lambda: solve(np.ones(9), ShallowWater()),
    "A dict suits a system": lambda: solve(DAM, "burgers"),
    "the bottom has 3 cells, and u0's depth has 2": lambda: solve(
        DAM | {"depth": [1, 1]}, ShallowWater(1, [0, 0, 0])
    ),
    "cannot exceed rho_max": lambda: solve(CARS | {"density": 80}, ARZ("greenshields")),
    "velocity is -1 at cell 0": lambda: solve(CARS | {"velocity": -1}, ARZ("greenshields")),
    "gamma must be above 1": lambda: Euler(1),
    "g must be positive": lambda: ShallowWater(-9.81),
    "manning cannot be negative": lambda: ShallowWater(manning=-1),
    "relaxation must be positive": lambda: ARZ("triangular", 0),
    "must be a fundamental diagram": lambda: ARZ(conslaw.Burgers()),
    "gives 1 value.* each of a, b": lambda: System(lambda a, b: a * b, ["a", "b"]),
    "names must differ": lambda: System(lambda a, b: (b, a), ["a", "a"]),
    "engquist_osher is for scalar laws": lambda: solve(DAM, ShallowWater(), "engquist_osher"),
    "flux='engquist_osher' is for scalar laws": lambda: solve(DAM, ShallowWater(), conslaw.WENO(flux="eo")),
    "viscosity is for scalar laws": lambda: solve(DAM, ShallowWater(), viscosity=0.1),
    "left boundary of a system must be": lambda: solve(DAM, ShallowWater(), boundary=1.0),
    "right boundary of a system must be": lambda: solve(DAM, ShallowWater(), boundary=("closed", Flow(0, 1))),
    "dict, which suits a system": lambda: solve(0.5, "burgers", boundary={"u": 1}),
    "left boundary's depth is -0.02 at t = 0.255": lambda: solve(
        DAM, ShallowWater(), boundary={"depth": lambda t: 1 - 4 * t}
    ),
    "left boundary has no entry 'velocity'": lambda: solve(
        CARS, ARZ("greenshields"), boundary={"density": 0.1}
    ),
    "this System has none": lambda: solve({"a": 1}, System(lambda a: a, ["a"]), boundary="closed"),
    "'velocity' is not among the conserved": lambda: solve(DAM, ShallowWater(), source={"velocity": 1}),
    "parameter named 'h'": lambda: solve(DAM, ShallowWater(), source=lambda h: (0, h)),
    "source of a system must be a dict": lambda: solve(DAM, ShallowWater(), source=1.0),
    "that float32 can work in": lambda: solve(DAM | {"depth": 1e-20}, ShallowWater(), dtype="float32"),
    "dt=0.01 is unstable": lambda: solve(SOD, Euler(), dt=0.01),
    "dt=0.004 has become unstable": lambda: solve(SOD, Euler(), "muscl", dt=0.004),
}


@pytest.mark.parametrize("words", BAD)
def test_bad_input_is_refused_by_name(words):
    with pytest.raises((ValueError, TypeError), match=words):
        BAD[words]()


@pytest.mark.parametrize(
    ("dim", "coords", "words"),
    [
        ("component", {}, "batch dimension 'component'"),
        ("depth", {}, "batch dimension 'depth'"),
        ("case", {"velocity": ("case", [1, 2])}, "coordinate 'velocity'"),
        ("case", {"inflow": ("case", [1, 2])}, "coordinate 'inflow'"),
    ],
)
def test_a_batch_cannot_take_a_name_of_the_result(dim, coords, words):
    with pytest.raises(ValueError, match=f"g has a {words}.*rename"):
        solve({"depth": 1, "velocity": 0}, ShallowWater(xr.DataArray([1.0, 2.0], coords, dim)))
