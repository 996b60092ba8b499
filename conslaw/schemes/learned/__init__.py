"""One learned scheme for any flux. `conslaw_learn` trains this same formula.

| module | job |
|---|---|
| `network` | proposes a flux through each face |
| `trust` | fades its correction out where that would hold a fan shut |
| `safeguards` | limit it, so that any weights converge |
| `scheme` | the step, and the shipped weights |
"""

from .scheme import Learned

__all__ = ["Learned"]
