"""Systems of conservation laws, one to a file."""

from .arz import ARZ
from .base import Equations
from .euler import Euler
from .function import System
from .shallow_water import ShallowWater

__all__ = ["ARZ", "Equations", "Euler", "ShallowWater", "System"]
