"""The one call, with gradients. It imports Torch only when it is made."""

from __future__ import annotations

import importlib.util
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from conslaw.core import checks

if TYPE_CHECKING:
    from .autograd import Result


def solve(
    u0: Any,
    flux: Any,
    scheme: Any = "weno",
    *,
    domain: tuple[float, float] | None = None,
    cells: int | None = None,
    t_end: float | None = None,
    times: Any = 101,
    boundary: Any = "extrapolate",
    source: Any = None,
    viscosity: Any = None,
    cfl: float | None = None,
    dt: float | None = None,
    backend: str = "cpu",
    dtype: Any = "float64",
    threads: int | None = None,
    progress: bool | Callable[[float], None] | None = None,
) -> Result:
    """Solve as `conslaw.solve` does, and give tensors that carry gradients.

    These may be tensors that want one: `u0`, or a `Piecewise`'s values and breaks; a flux's parameters; a side
    of `boundary`, or the values of a `Value` or `Flow`; `source` and `viscosity`; and whatever a function or a
    scheme refers to, such as a `torch.nn.Module`. For a system, so may each entry of `u0`, of a side or of
    `source`, and its parameters and bottom. Step sizes count as constants.

    Returns:
        The tensors `u`, `inflow`, `outflow` and, with a source, `produced`, shaped as in the Dataset that
        `to_xarray()` gives. They lie on the device of the given tensors. A system has its variables by name.
    """
    if importlib.util.find_spec("torch") is None:
        raise ModuleNotFoundError(f"gradients need Torch. {checks.how_to_install('learn')}", name="torch")
    from .autograd import solve_given

    return solve_given(
        u0, flux, scheme, boundary, source, viscosity, backend, threads, progress,
        domain=domain, cells=cells, t_end=t_end, times=times, cfl=cfl, dt=dt, dtype=dtype,
    )  # fmt: skip
