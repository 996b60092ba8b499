"""Classic problems of gas and water, and PyClaw's Fortran solvers for them.

Run as a script, it writes the references that the tests read.
"""

from pathlib import Path

import numpy as np
import peer

import conslaw
from conslaw import Piecewise

REFERENCES = Path(__file__).parents[1] / "tests" / "exact" / "outside"
SHU_OSHER = {
    "u0": {
        "density": lambda x: np.where(x < -4, 3.857143, 1 + 0.2 * np.sin(5 * x)),
        "velocity": Piecewise([2.629369, 0], [-4]),
        "pressure": Piecewise([10.33333, 1], [-4]),
    },
    "flux": "euler",
    "domain": (-5, 5),
    "t_end": 1.8,
}
BLAST_WAVES = {
    "u0": {"density": 1, "velocity": 0, "pressure": Piecewise([1000, 0.01, 100], [0.1, 0.9])},
    "flux": "euler",
    "boundary": "closed",
    "t_end": 0.038,
}
DAM_BREAK = {"u0": {"depth": Piecewise([3, 1], [0.5]), "velocity": 0}, "flux": "shallow_water", "t_end": 0.07}


def reference(name: str, cells: int) -> np.ndarray:
    """The final density of a problem that has no exact solution, from a far finer run of PyClaw."""
    return np.loadtxt(REFERENCES / f"{name}.txt").reshape(cells, -1).mean(axis=1)


def start(problem: dict, cells: int) -> np.ndarray:
    """The conserved cell averages at t = 0, over (component, cell), from four Gauss points in each cell."""
    (left, right), (nodes, weights) = problem.get("domain", (0, 1)), np.polynomial.legendre.leggauss(4)
    x = left + (right - left) / cells * (np.arange(cells)[:, None] + 0.5 + 0.5 * nodes)

    def at(given):
        if isinstance(given, conslaw.Piecewise):
            return given.values[np.searchsorted(given.breaks, x)]
        return given(x) if callable(given) else np.full_like(x, given)

    mass, velocity, *pressure = map(at, problem["u0"].values())
    energy = [p / 0.4 + 0.5 * mass * velocity**2 for p in pressure]
    return np.array([mass, mass * velocity, *energy]) @ weights / 2


def pyclaw(
    problem: dict, q0: np.ndarray, scheme: str = "MC", cfl: float = 0.9, roe: bool = True
) -> tuple[np.ndarray, int]:
    """The components at the end, and the steps taken.

    `scheme` is a limiter's name or "weno". The Riemann solver is Roe's, or else HLLE.
    """
    claw, riemann = peer.load()
    gas = riemann.euler_with_efix_1D if roe else riemann.euler_hlle_1D
    water = riemann.shallow_roe_with_efix_1D if roe else riemann.shallow_hlle_1D
    kernel = gas if len(q0) == 3 else water
    if scheme == "weno":
        solver = claw.SharpClawSolver1D(kernel)
        solver.weno_order, solver.time_integrator = 5, "SSP104" if cfl > 1 else "SSP33"
    else:
        solver = claw.ClawSolver1D(kernel)
        solver.limiters = getattr(claw.limiters.tvd, scheme)
    solver.num_eqn, solver.num_waves = len(q0), len(q0) if roe else 2
    solver.bc_lower[0] = solver.bc_upper[0] = claw.BC.wall if "boundary" in problem else claw.BC.extrap
    solver.cfl_desired, solver.cfl_max, solver.max_steps = cfl, max(1.0, cfl + 0.05), 10**9
    grid = claw.Domain(claw.Dimension(*problem.get("domain", (0, 1)), q0.shape[1], name="x"))
    state = claw.State(grid, len(q0))
    state.problem_data.update(gamma=1.4, gamma1=0.4, efix=True, grav=9.81, dry_tolerance=1e-3, sea_level=0.0)
    state.q[:] = q0
    solution = claw.Solution(state, grid)
    solver.setup(solution)
    solver.evolve_to_time(solution, problem["t_end"])  # its first try at a step only finds the waves' speed
    return state.q.copy(), solver.status["numsteps"]


if __name__ == "__main__":
    for name, problem in {"shu-osher": SHU_OSHER, "blast-waves": BLAST_WAVES}.items():
        density = pyclaw(problem, start(problem, 25_600))[0][0].reshape(800, -1).mean(axis=1)
        header = "The density at the end, by PyClaw 5.14 (Roe, MC) on 25,600 cells, averaged onto 800."
        np.savetxt(REFERENCES / f"{name}.txt", density, "%.6f", header=header)
