"""Neural finite-volume schemes for conslaw. Only `train` needs Torch."""

from .api import train
from .evaluation import evaluate
from .model import Model, load, pretrained
from .recipe import Recipe

__all__ = ["Model", "Recipe", "evaluate", "load", "pretrained", "train"]
