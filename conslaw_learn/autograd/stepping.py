"""Take the steps of a checked problem, some of whose named inputs are tensors."""

from __future__ import annotations

import dataclasses
from collections.abc import Hashable, Iterable, Mapping
from typing import Any

import numpy as np
import torch
from torch.autograd.function import once_differentiable

from conslaw.backends import arrays, cpu
from conslaw.backends.cpu.team import Report
from conslaw.backends.job import Job, Solution, prepare
from conslaw.core import tensors
from conslaw.domain.profiles import OUTSIDE
from conslaw.equations import FunctionFlux
from conslaw.gradient import Taped
from conslaw.problem import Problem
from conslaw.schemes import Scheme

from . import external
from .replay import evaluate


def record(problem: Problem) -> Job:
    """The job of `problem`. A user's scheme that cannot be recorded faithfully is called on tensors instead."""
    if isinstance(problem.flux, FunctionFlux):
        problem = dataclasses.replace(problem, flux=problem.flux.padded(float(np.finfo(problem.dtype).max)))
    scheme = problem.scheme
    assert isinstance(scheme, Scheme)
    if scheme.key is not None:
        return prepare(problem)
    try:
        job = prepare(problem)
        if not any(map(torch.is_tensor, job.inputs.values())) or external.agrees(scheme, problem):
            return job
        raise TypeError("its record differs from what it gives on tensors")
    except (TypeError, AttributeError) as error:
        try:
            scheme, outside = external.with_external_flux(scheme, problem)
        except Exception as failure:
            raise TypeError(
                f"the scheme {scheme.describe()['name']} can be neither recorded ({error}) nor run on a tensor "
                f"of the shape (members, cells): {failure}"
            ) from failure
    job = prepare(dataclasses.replace(problem, scheme=scheme))
    job.inputs.update({("external", k): tensor for k, tensor in enumerate(outside)})
    return job


def device_of(values: Iterable[Any], backend: str = "cpu") -> torch.device:
    """The device of the first tensor among `values` that is not on the CPU; or else that of `backend`."""
    devices = (tensor.device for tensor in tensors.within(list(values)))
    found = next((device for device in devices if device.type != "cpu"), None)
    if found is None and backend == "cuda" and not torch.cuda.is_available():
        raise ValueError(
            "backend='cuda' needs a GPU that Torch can use, and it finds none; use backend='cpu'"
        )
    return found or torch.device(backend)


def _with_numbers(job: Job) -> Job:
    """`job` with copies of its tensors' values, which no later update in place can reach."""
    inputs = {
        name: np.array(value.detach().to("cpu", torch.float64).numpy()) if torch.is_tensor(value) else value
        for name, value in job.inputs.items()
    }
    return job._replace(inputs=inputs)


def on_device(device: torch.device, solution: Solution) -> Solution:
    """`solution` as tensors."""
    return Solution(**{name: torch.as_tensor(part, device=device) for name, part in solution.parts().items()})


def _shaped(slope: np.ndarray, shape: torch.Size) -> torch.Tensor:
    """An input's gradient, from that of each member. What reaches a profile's cells outside goes to its end cells."""
    outside = OUTSIDE * (slope.ndim == 2 and shape[-1:] == (slope.shape[1] + 2 * OUTSIDE,))
    return torch.nn.functional.pad(torch.from_numpy(slope), (outside, outside)).sum_to_size(shape)


class _Compiled(torch.autograd.Function):
    """The compiled loop, and its compiled adjoint."""

    @staticmethod
    def forward(
        ctx: Any,
        job: Job,
        names: list[Hashable],
        threads: int | None,
        report: Report | None,
        *given: torch.Tensor,
    ) -> tuple[torch.Tensor, ...]:
        ctx.taped = Taped(_with_numbers(job), set(names) - {"u0"}, threads, report)
        ctx.inputs = [(name, tensor.shape, tensor.dtype) for name, tensor in zip(names, given, strict=True)]
        ctx.set_materialize_grads(False)
        return tuple(on_device(torch.device("cpu"), ctx.taped.solution))

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, *seeds: torch.Tensor | None) -> tuple[torch.Tensor | None, ...]:
        slopes = ctx.taped.pull_back(
            **{name: seed.numpy() for name, seed in Solution(*seeds).parts().items()}
        )
        found = (_shaped(slopes[name], shape).to(dtype) for name, shape, dtype in ctx.inputs)
        return None, None, None, None, *found


def advance_job(
    job: Job,
    given: Mapping[Hashable, torch.Tensor],
    device: torch.device | None = None,
    threads: int | None = None,
    report: Report | None = None,
) -> Solution:
    """`advance`, for a problem that has been recorded already."""
    job = job._replace(inputs=job.inputs | dict(given))
    device = device or device_of(job.inputs.values())
    names = [name for name, value in job.inputs.items() if tensors.wanted(value)]
    if job.program.compilable and device.type == "cpu":
        if not names:
            return on_device(device, cpu.run_job(_with_numbers(job), threads, report))
        return Solution(*_Compiled.apply(job, names, threads, report, *(job.inputs[name] for name in names)))
    model = torch.empty(0, dtype=getattr(torch, job.problem.dtype.name), device=device)
    return arrays.checked(job, *arrays.advance(job, model, report, evaluate))


def advance(problem: Problem, given: Mapping[Hashable, torch.Tensor], **how: Any) -> Solution:
    """The tensors `u`, over (member, time, cell), and `inflow` and `outflow`, over (member, time).

    The tensors in `given` take the place of the inputs with those names, in `conslaw.program.inputs`. Gradients
    reach them, and the tensors that the formulas refer to. On the CPU the loop and its adjoint are compiled.
    On other devices, and for Torch code that cannot be recorded, the array backend runs under autograd.
    """
    return advance_job(record(problem), given, **how)
