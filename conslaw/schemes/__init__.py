"""Time-stepping schemes: formulas that know nothing of loops, memory or devices."""

from .base import Scheme
from .dg import DG
from .eno import ENO
from .first_order import EngquistOsher, Godunov, LaxFriedrichs, Rusanov
from .lax_hopf import LaxHopf
from .learned import Learned
from .muscl import MUSCL
from .step import State, Step
from .weno import WENO

__all__ = [
    "DG",
    "ENO",
    "MUSCL",
    "WENO",
    "EngquistOsher",
    "Godunov",
    "LaxFriedrichs",
    "LaxHopf",
    "Learned",
    "Rusanov",
    "Scheme",
    "State",
    "Step",
]
