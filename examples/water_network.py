"""Train a small network as the flux through a face for shallow water, and score it beside MUSCL and WENO.

This needs the extra `learn`. It takes about half a minute. An argument sets the number of training steps.
"""

import functools
import sys
import timeit

import numpy as np
import torch
from torch import nn

import conslaw
import conslaw_learn
from conslaw import Piecewise, ops
from conslaw.ops import shift

torch.manual_seed(0)
water, rng = conslaw.ShallowWater(g=1), np.random.default_rng(0)
network = nn.Sequential(nn.Linear(5, 16), nn.ReLU(), nn.Linear(16, 1), nn.Sigmoid())


class Mine(conslaw.Scheme):
    """Godunov's flux, less as much of each wave's numerical viscosity as the network sees fit."""

    cfl = 0.8

    def face_flux(self, u, step):
        mass, momentum = conslaw.Godunov().face_flux(u, step)
        (h, q), (dh, dq) = (u + shift(u, 1)) / 2, shift(u, 1) - u
        for sign in -1, 1:
            speed = q / h + sign * ops.sqrt(h)
            wave = (dh + sign * (dq - q / h * dh) / ops.sqrt(h)) / 2
            behind = ops.where(speed > 0, shift(wave, -1), shift(wave, 1))
            ahead = ops.where(speed > 0, shift(wave, 1), shift(wave, -1))
            size, courant = wave**2 + behind**2 + ahead**2 + 1e-12, step.ratio * abs(speed)
            shape = [4 * wave * own / size for own in (behind, wave, ahead)]
            spreading = sign * wave / ops.sqrt(size)  # positive in a fan, and negative in a bore
            share = network(torch.stack([*shape, courant, spreading], -1))[..., 0]
            extra = abs(speed) * (1 - courant) * wave * share
            mass, momentum = mass + extra, momentum + speed * extra
        return mass, momentum


def problems(count, pieces):
    breaks = np.sort(rng.uniform(0.3, 0.7, (count, pieces - 1)))
    ranges = {"depth": (0.2, 1), "velocity": (-0.4, 0.4)}
    return {name: Piecewise(rng.uniform(*ends, (count, pieces)), breaks) for name, ends in ranges.items()}


# The scores come from problems that training never sees. Only the first kind is like those that it does see.
run = {"cells": 100, "t_end": 0.2, "times": 6}
tests = {
    "one jump": problems(50, 2),
    "five jumps": problems(50, 6),
    "smooth": {"depth": lambda x: 0.6 + 0.05 * np.exp(-100 * (x - 0.5) ** 2), "velocity": 0},
}

steps = int(sys.argv[1]) if len(sys.argv) > 1 else 150
optimiser = torch.optim.Adam(network.parameters(), 0.05)
schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimiser, steps)
for _ in range(steps):
    u0 = problems(16, 2)
    out, exact = conslaw_learn.solve(u0, water, Mine(), **run), conslaw.solve(u0, water, "exact", **run)
    misses = (getattr(out, name) - torch.tensor(exact[name].values) for name in ("depth", "discharge"))
    optimiser.zero_grad()
    (100 * sum(miss.abs().mean() for miss in misses)).backward()
    optimiser.step()
    schedule.step()

network.requires_grad_(False)
schemes = {
    "godunov": ("godunov", 100),
    "muscl": ("muscl", 100),
    "superbee": (conslaw.MUSCL("superbee"), 100),
    "weno": ("weno", 100),
    "network": (Mine(), 100),
    "muscl, 200": ("muscl", 200),
}


def on_100_cells(u0, scheme, cells):
    ds = conslaw.solve(u0, water, scheme, threads=1, **run | {"cells": cells})
    return ds if cells == 100 else ds.coarsen(x=cells // 100).mean(keep_attrs=True)


truths = {
    kind: on_100_cells(u0, "exact" if kind == "one jump" else "muscl", 1600) for kind, u0 in tests.items()
}
errors = {}
print(f"{'mean error':10}", *(f"{kind:>10}" for kind in tests), " ms for 50")
for name, (scheme, cells) in schemes.items():
    errors[name] = [
        conslaw.metrics.l1(on_100_cells(tests[kind], scheme, cells), truths[kind]) for kind in tests
    ]
    call = functools.partial(
        conslaw.solve, tests["one jump"], water, scheme, threads=1, **run | {"cells": cells}
    )
    milliseconds = 1e3 * min(timeit.repeat(call, number=1))
    print(f"{name:10}", *(f"{error:10.1e}" for error in errors[name]), f"{milliseconds:10.0f}")
