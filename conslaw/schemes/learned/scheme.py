"""The learned scheme's step, and the scheme with the weights that serve any flux."""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ...core import files
from ...equations import Equations
from ...trace.ops import Field
from ..base import BuiltIn
from ..riemann import godunov
from ..step import State, Step
from . import safeguards
from .network import Network, proposed_flux

GENERAL = Path(__file__).with_name("general.nc")
"""The general model's file, which `conslaw-learn train any` makes."""


def start(u: Field, step: Step) -> State:
    """The averages; and for a conservation law, Godunov's solution, the lead of the counts over its, and its age."""
    return (u,) if step.has_source or step.viscous else (u, u, 0.0, 0.0)


def advance(network: Network, state: State, step: Step) -> tuple[State, Field]:
    """The next state, and the flux that led to it."""
    u, *carried = state
    age, plain = safeguards.aged(carried[2], step) if carried else math.inf, godunov(step.flux, u, u)
    low, high = (step.close(own, u, u) for own in (plain, proposed_flux(network, u, plain, age, step)))
    if not carried:
        face_flux = safeguards.diminishing(u, high, low, plain, step, network.training)
        return (step.update(u, face_flux),), face_flux
    guide, lead, _ = carried
    guide_flux = step.close(godunov(step.flux, guide, guide), guide, guide)
    most = safeguards.leeway(age, 1 / step.inverse_span)
    high = safeguards.near_godunov(high, low, guide_flux, lead, most, step)
    face_flux = safeguards.diminishing(u, high, low, plain, step)
    lead = lead - step.ratio * (face_flux - guide_flux)
    return (step.update(u, face_flux), step.update(guide, guide_flux), lead, age), face_flux


@functools.cache
def general_layers() -> tuple[tuple[np.ndarray, np.ndarray], ...]:
    """The weight and the bias of each layer."""
    ds = files.read_netcdf(GENERAL, decode_cf=False)
    return tuple((ds[f"weight{k}"].values, ds[f"bias{k}"].values) for k in range(len(ds) // 2))


def refuse_varying(name: str, varying: bool) -> None:
    """Refuse a flux that depends on x or t, which no network was trained on."""
    if varying:
        raise ValueError(
            f"{name} was trained for a flux of u alone, and cannot take one that varies along x or in time. "
            "Use a classical scheme, such as 'weno'"
        )


@dataclass(frozen=True)
class Learned(BuiltIn):
    """A third-order upwind flux that a small network corrects, for any flux of u alone.

    It comes trained, and needs no Torch. It adds no variation, and converges to the entropy solution whatever
    the network says.
    """

    cfl = max_cfl = 0.9

    def accept_system(self, equations: Equations) -> Equations:
        raise self._scalar_only(equations)

    def check_terms(self, varying: bool) -> None:
        refuse_varying("the learned scheme", varying)

    def start(self, u: Field, step: Step) -> State:
        return start(u, step)

    def advance(self, state: State, step: Step) -> tuple[State, Field]:
        return advance(Network(general_layers()), state, step)
