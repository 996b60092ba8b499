"""Compare every scheme with the exact solution of a smooth wave, and plot the orders of convergence."""

import matplotlib.pyplot as plt
import numpy as np

import conslaw


def wave(x):
    return 0.5 + 0.25 * np.sin(2 * np.pi * x)  # It breaks at t = 0.64.


def solve(scheme, cells):
    dt = cells ** (-5 / 3) if scheme == "weno" else None  # Its order is 5 in space, but 3 in time.
    return conslaw.solve(wave, "burgers", scheme, cells=cells, dt=dt, times=[0.2], boundary="periodic")


grids = [40, 80, 160, 320]
figure, ax = plt.subplots(figsize=(8, 4.5), layout="constrained")
for scheme in ("lax_friedrichs", "rusanov", "engquist_osher", "godunov", "muscl", "eno", "dg", "weno"):
    errors = [conslaw.metrics.l1(solve(scheme, cells), solve("exact", cells)) for cells in grids]
    order = np.log2(errors[-2] / errors[-1])
    print(f"{scheme:15} error {errors[-1]:.1e}, order {order:.2f}")
    ax.loglog(grids, errors, "o-", label=f"{scheme}: order {order:.1f}")
ax.minorticks_off()
ax.set_xticks(grids, map(str, grids))
ax.set(xlabel="cells", ylabel="L1 error", title="Burgers' equation, before the wave breaks")
figure.legend(loc="outside right center")
figure.savefig("orders.png")
