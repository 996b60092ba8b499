"""The suite that a model must pass to be recommended: problems unlike those of the benchmark."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

import conslaw
from conslaw.equations import Flux, as_flux
from conslaw.problem import as_scheme

from .evaluation import T_END, draw_problems
from .methods import run_padded
from .recipe import states_for
from .reference import reference

GRIDS = (50, 100, 200, 400, 800, 1600, 3200)
LONG_RUN = 100_000
_STREAM = 3
_TIMES = np.arange(1, 21) * (T_END / 20)


class Check(NamedTuple):
    """One measure, and the most that it may be."""

    name: str
    value: float
    limit: float

    @property
    def passed(self) -> bool:
        return self.value <= self.limit


class Suite:
    """The checks of `scheme` on `flux`, with `samples` random problems in each."""

    def __init__(self, scheme: Any, flux: Any, samples: int = 32, seed: int = 0) -> None:
        self.scheme: Any = as_scheme(scheme)
        self.samples, self.seed = samples, seed
        self.flux: Flux = as_flux(flux)
        self.bounds = states_for(self.flux)

    def __iter__(self) -> Iterator[Check]:
        parts: list[Callable[[], Iterator[Check]]] = [
            self.pieces,
            self.noise,
            self.refinement,
            self.smooth_waves,
        ]
        parts += [
            self.long_wave,
            self.tiny_jumps,
            self.fans,
            self.slow_fans,
            self.single_jumps,
            self.long_run,
        ]
        return itertools.chain.from_iterable(part() for part in parts)

    def _rng(self) -> np.random.Generator:
        return np.random.default_rng([_STREAM, self.seed])

    def _states(self, share: np.ndarray) -> np.ndarray:
        return self.bounds[0] + (self.bounds[1] - self.bounds[0]) * share

    def _errors(self, u0: conslaw.Piecewise, cells: int = 200) -> tuple[float, float]:
        """The MSE of the scheme and of MUSCL on the whole line."""
        truth = reference(u0, self.flux, cells, _TIMES)
        ours, muscl = (run_padded(scheme, self.flux, u0, cells, _TIMES) for scheme in (self.scheme, "muscl"))
        return float(np.mean((ours - truth) ** 2)), float(np.mean((muscl - truth) ** 2))

    def _on_ring(self, u0: conslaw.Piecewise, cells: int, times: np.ndarray) -> float:
        """The MSE over MUSCL's on a ring."""
        truth = reference(u0, self.flux, cells, times, periodic=True)
        ours, muscl = (
            conslaw.solve(u0, self.flux, scheme, cells=cells, times=times, boundary="periodic")["u"].values
            for scheme in (self.scheme, "muscl")
        )
        return float(np.mean((ours - truth) ** 2) / np.mean((muscl - truth) ** 2))

    def _sines(self, middles: Any, height: float, phases: Any, fine: int) -> conslaw.Piecewise:
        wave = middles + height * np.sin(2 * np.pi * ((np.arange(fine) + 0.5) / fine + phases))
        return conslaw.Piecewise(self._states(wave), np.arange(1, fine) / fine)

    def _jumps(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        """The left and right states of the Riemann problems between so many even states."""
        left, right = np.array(list(itertools.permutations(self._states(np.linspace(0, 1, count)), 2))).T
        return left, right

    def pieces(self) -> Iterator[Check]:
        """MSE over MUSCL's: for 10 pieces with random breaks, 50 of four cells, and 40 on random cell edges."""
        rng = self._rng()
        edges = np.sort(
            np.random.default_rng([_STREAM, self.seed, 1]).random((self.samples, 199)).argsort()[:, :39]
        )
        for name, breaks in (
            ("uneven pieces", np.sort(rng.random((self.samples, 9)))),
            ("narrow pieces", np.arange(1, 50) / 50),
            ("one-cell pieces", (edges + 1) / 200),
        ):
            values = self._states(rng.random((self.samples, breaks.shape[-1] + 1)))
            ours, muscl = self._errors(conslaw.Piecewise(values, breaks))
            yield Check(name, ours / muscl, 1.0)

    def noise(self) -> Iterator[Check]:
        """MSE over MUSCL's, for uniform noise on a ring."""
        u0 = conslaw.Piecewise(self._states(self._rng().random((self.samples, 200))), np.arange(1, 200) / 200)
        yield Check("noise", self._on_ring(u0, 200, _TIMES), 1.5)

    def refinement(self, grids: tuple[int, ...] = GRIDS) -> Iterator[Check]:
        """The worst MSE over MUSCL's on any grid, and the worst MSE over that of the grid before."""
        u0 = draw_problems(self.bounds, self.samples, self.seed)
        ours, muscl = np.array([self._errors(u0, cells) for cells in grids]).T
        yield Check("grids", float((ours / muscl).max()), 1.0)
        yield Check("refinement", float((ours[1:] / ours[:-1]).max()), 1.0)

    def smooth_waves(self, grids: tuple[int, ...] = (50, 200, 800)) -> Iterator[Check]:
        """The worst MSE over MUSCL's on any grid, for sines of a twentieth of the range on a ring."""
        rng = self._rng()
        middles, phases = rng.uniform(0.2, 0.8, (self.samples, 1)), rng.random((self.samples, 1))
        u0 = self._sines(middles, 0.05, phases, 64 * max(grids))
        yield Check("smooth waves", max(self._on_ring(u0, cells, _TIMES[1:10:2]) for cells in grids), 2.0)

    def long_wave(self) -> Iterator[Check]:
        """MSE over MUSCL's at t = 30, for a sine near the lowest state. Steepening would make a staircase of it."""
        yield Check(
            "long wave", self._on_ring(self._sines(0.15, 0.1, 0.0, 12800), 200, np.array([30.0])), 2.0
        )

    def tiny_jumps(self) -> Iterator[Check]:
        """The worst MSE over MUSCL's, for ten pieces within 1e-2, 1e-4 and 1e-6 of the range."""
        rng, worst = self._rng(), 0.0
        for size in (1e-2, 1e-4, 1e-6):
            shares = rng.uniform(0.05, 0.95, (self.samples, 1)) + size * rng.random((self.samples, 10))
            ours, muscl = self._errors(conslaw.Piecewise(self._states(shares), np.arange(1, 10) / 10))
            worst = max(worst, ours / muscl)
        yield Check("tiny jumps", worst, 2.0)

    def fans(self, cells: int = 800) -> Iterator[Check]:
        """Over 20 by 20 Riemann problems, the worst L1 error of a fan as a share of a fan left shut."""
        yield Check("fans", self._held_shut(*self._jumps(20), cells, _TIMES[7]), 0.5)

    def slow_fans(self, cells: int = 3200) -> Iterator[Check]:
        """The same for weak fans, while far away a strong and fast wave sets the step and the data's range."""
        rng, flux = self._rng(), self.flux.on(*self.bounds)
        low = rng.uniform(0.02, 0.85, self.samples)
        weak = self._states(np.array([low, low + rng.uniform(0.02, 0.14, self.samples)]))
        far = self._states(np.array([0.02, 1.0]))
        end = 0.2 / float(np.max(flux.max_speed(*far)))
        left, right = np.hstack([weak, weak[::-1]])
        yield Check("slow fans", self._held_shut(left, right, cells, end, far, 2.0), 0.5)

    def _held_shut(
        self, left: np.ndarray, right: np.ndarray, cells: int, end: float, far: Any = (), least: float = 1.0
    ) -> float:
        """The worst L1 error of these jumps' fans, as a share of a fan left shut. The states `far` lie at the left end.

        A fan of fewer than four cells, times `least`, looks like a jump, and does not count.
        """
        flux, times = self.flux.on(*self.bounds), np.array([end])
        opens = flux.speed(right) - flux.speed(left) > 1e-9
        if not opens.any():
            return 0.0
        left, right = left[opens], right[opens]
        values, near = np.stack([left, right], axis=1), slice(cells // 4 if len(far) else 0, None)
        u0 = conslaw.Piecewise(
            np.hstack([np.tile(far, (len(values), 1)), values]), [*(0.004 * np.arange(1, 1 + len(far))), 0.5]
        )
        truth = reference(u0, self.flux, cells, times)
        speed = (flux.value(right) - flux.value(left)) / (right - left)
        moved = conslaw.Piecewise(values, 0.5 + speed[:, None] * end)
        shut = conslaw.solve(moved, self.flux, "godunov", cells=cells, times=[0.0])["u"].values
        ours, held = (
            np.abs(u - truth)[..., near].sum(axis=(1, 2))
            for u in (run_padded(self.scheme, self.flux, u0, cells, times), shut)
        )
        wide = held > least * np.abs(right - left)
        return float((ours[wide] / held[wide]).max(initial=0.0))

    def single_jumps(self, cells: int = 1600) -> Iterator[Check]:
        """Over 8 by 8 Riemann problems, the worst L1 error as a share of that on an eighth of the cells.

        A shock that should shed a fan, as beside an inflection, leaves an error that no grid lowers. The coarse
        error counts as at least a quarter of a cell's worth.
        """
        (left, right), end = self._jumps(8), _TIMES[7:8]
        u0 = conslaw.Piecewise(np.stack([left, right], axis=1), [0.5])
        coarse, fine = (
            np.abs(
                run_padded(self.scheme, self.flux, u0, own, end) - reference(u0, self.flux, own, end)
            ).mean((1, 2))
            for own in (cells // 8, cells)
        )
        yield Check(
            "single jumps", float((fine / np.maximum(coarse, 2 * np.abs(right - left) / cells)).max()), 0.5
        )

    def long_run(self, steps: int = LONG_RUN, cells: int = 100) -> Iterator[Check]:
        """After `steps` steps on a ring: the drift in mass or out of bounds, and the growth of variation."""
        drift = growth = 0.0
        for values in draw_problems(self.bounds, 4, self.seed).values:
            lower, upper = np.array([values.min()]), np.array([values.max()])
            speed = self.scheme.wave_speed(self.flux.on(lower, upper), lower, upper)
            t_end = steps * self.scheme.cfl / cells / float(np.max(speed))
            u0 = np.repeat(values, cells // values.size)
            u = conslaw.solve(u0, self.flux, self.scheme, t_end=t_end, boundary="periodic")["u"].values
            excess = max(np.ptp(u.mean(axis=1)), values.min() - u.min(), u.max() - values.max())
            variation = np.abs(u - np.roll(u, 1, axis=1)).sum(axis=1)
            drift = max(drift, float(excess / np.ptp(values)))
            growth = max(growth, float(variation[1:].max() / variation[0]))
        yield Check("long run: drift", drift, 1e-11)
        yield Check("long run: variation", growth, 1.0)
