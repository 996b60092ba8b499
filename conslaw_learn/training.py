"""The training loop: its budget, its progress bar, and recovery from divergence and interruption."""

from __future__ import annotations

import contextlib
import dataclasses
import time
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import torch

from conslaw.core.files import check_writable
from conslaw.equations import Flux
from conslaw.progress import reporting
from conslaw.schemes.learned.scheme import general_layers

from . import checkpoint as checkpoints
from . import formula, own, storage
from .course import FluxCourse
from .examples import Examples
from .model import Model
from .problems import make_problems
from .recipe import Recipe, starts_from_general
from .reference import bends_one_way
from .signature import Signature
from .trainer import Learner, Progress, Trainer, first_matrices, layers_of, matrices_of

_SAVE_SECONDS = 30.0
_SAFE_UPDATES = 25  # between the states that a divergence falls back to
_MOST_SETBACKS = 12


def read_device(device: Any) -> torch.device:
    """Return `device` as a Torch device that works here."""
    try:
        chosen = torch.device(device)
        torch.ones(1, device=chosen).cpu()
    except Exception as error:
        reason = str(error).strip().partition("\n")[0]
        raise ValueError(f"device={device!r} cannot be used ({reason}); use 'cpu'") from None
    return chosen


@contextlib.contextmanager
def _small_tensors() -> Iterator[None]:
    """One thread, which is fastest for tensors this small and keeps a run repeatable."""
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        with torch.enable_grad():
            yield
    finally:
        torch.set_num_threads(threads)


def _fall_back(safe: Progress, failed: Progress) -> Progress:
    """The last safe weights with fresh rings. Each setback halves the learning rate."""
    if failed.setbacks >= _MOST_SETBACKS:
        raise ValueError(
            f"training diverged {_MOST_SETBACKS} times; lower learning_rate or horizon, and check that the "
            "flux and its slope are finite within bounds"
        )
    return dataclasses.replace(safe, rings=0 * safe.rings, setbacks=failed.setbacks + 1)


def optimise(
    make_trainer: Callable[[torch.device], Trainer],
    run: dict[str, Any],
    steps: int,
    minutes: float | None,
    device: Any,
    checkpoint: Any,
    progress: Any,
) -> Any:
    """Update for `minutes`, or else for `steps`, and return the model. `run` names the run to a checkpoint."""
    device, run = read_device(device), run | {"minutes": minutes}
    resuming = checkpoint is not None and check_writable(checkpoint).exists()
    resumed = checkpoints.load(checkpoint, run, device) if resuming else None
    started = saved = time.monotonic()
    with reporting(progress, "training") as report, _small_tensors():
        trainer = make_trainer(device)
        now = safe = candidate = resumed or trainer.begin()
        started -= now.seconds

        def share() -> float:
            return now.seconds / (60 * minutes) if minutes else now.updates / steps

        try:
            while share() < 1:
                after = trainer.update(now, share())
                if after is None:
                    after = candidate = _fall_back(safe, now)
                elif after.updates % _SAFE_UPDATES == 0:  # weights are safe once later updates have worked
                    safe, candidate = candidate, after
                now = dataclasses.replace(after, seconds=time.monotonic() - started)
                if checkpoint is not None and time.monotonic() - saved > _SAVE_SECONDS:
                    checkpoints.save(checkpoint, run, now)
                    saved = time.monotonic()
                if report:
                    report(min(share(), 1.0))
        finally:
            if checkpoint is not None:
                checkpoints.save(checkpoint, run, now)
        return trainer.result(now)


def _model_learner(recipe: Recipe, signature: Signature | None, device: torch.device) -> Learner:
    """A model with the general one's weights, or with random ones whose output is nearly zero."""
    if starts_from_general(recipe):
        matrices = matrices_of(general_layers(), device)
    else:
        rng = np.random.default_rng([FluxCourse.stream, recipe.seed])
        matrices = first_matrices(formula.layer_sizes(recipe), 2.0, 0.01, rng, device)

    def model(updates: int) -> Model:
        layers = layers_of([matrix.detach().cpu().numpy() for matrix in matrices])
        return Model(dataclasses.replace(recipe, steps=updates), signature, layers)

    return Learner(model(1).with_tensors(layers_of(matrices)), matrices, model)


def fit(
    flux: Flux | None, recipe: Recipe, network: Any, examples: Examples | None, minutes: float | None,
    device: Any, checkpoint: Any, progress: Any,
) -> Any:  # fmt: skip
    """Train a model for `flux`, or for any if that is None; or the user's `network`."""
    signature, device = Signature.of(flux, recipe.bounds) if flux else None, read_device(device)
    if flux and recipe.form != "guarded" and not bends_one_way(flux, recipe.bounds):
        warnings.warn(
            f"the flux is neither convex nor concave on bounds={recipe.bounds}, so on fine grids the model "
            "may settle on a wrong shock. Compare it with scheme='exact' on a much finer grid",
            stacklevel=3,
        )
    run: dict[str, Any] = {"flux": signature and signature.description, "network": None, "examples": None}
    if network is None or flux is None:
        learner = _model_learner(recipe, signature, device)
    else:
        scheme, recipe = own.as_scheme(network, flux, recipe)
        learner = own.learner(
            scheme, flux, recipe, examples.u.shape[-1] if examples else recipe.cells, device
        )
        run["network"] = [scheme.describe()["name"], *(tensor.shape for tensor in learner.parameters)]
    if examples:
        run["examples"] = storage.digest({"u": examples.u, "clock": examples.clock}, {"ring": examples.ring})

    def make_trainer(device: torch.device) -> Trainer:
        problems = examples.problems(flux, recipe) if examples and flux else make_problems(flux, recipe)
        return Trainer(learner, FluxCourse(learner.scheme, recipe, problems), recipe, device)

    return optimise(
        make_trainer, run | dataclasses.asdict(recipe), recipe.steps, minutes, device, checkpoint, progress
    )
