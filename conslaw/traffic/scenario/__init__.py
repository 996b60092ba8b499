"""A road with its demand and its run, as a file that a person can edit."""

from .loading import load_scenario
from .saving import save_scenario
from .scenario import Scenario

__all__ = ["Scenario", "load_scenario", "save_scenario"]
