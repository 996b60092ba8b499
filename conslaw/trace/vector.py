"""The fields of a system's components, which a formula can treat as one."""

from __future__ import annotations

import operator
from collections.abc import Callable
from typing import Any


def componentwise(function: Callable[..., Any], *args: Any) -> Vector:
    """Call `function` for each component. An argument that is no tuple or list is shared by all of them."""
    sizes = {len(arg) for arg in args if isinstance(arg, tuple | list)}
    if len(sizes) > 1:
        raise TypeError(f"a formula combines {min(sizes)} components with {max(sizes)}")
    columns = (arg if isinstance(arg, tuple | list) else [arg] * max(sizes) for arg in args)
    return Vector(map(function, *columns))


def _times(a: Any, b: Any) -> Any:
    """A component that is plainly zero stays so, and costs nothing."""
    return 0.0 if any(isinstance(own, float) and own == 0 for own in (a, b)) else a * b


def _forward(function: Callable[..., Any]) -> Any:
    return lambda *args: componentwise(function, *args)


def _reflected(function: Callable[..., Any]) -> Any:
    return lambda self, other: componentwise(function, other, self)


class Vector(tuple[Any, ...]):
    """A tuple of fields. Arithmetic, comparisons and `conslaw.ops` act on each of them."""

    __slots__ = ()
    __array_ufunc__ = None  # NumPy defers to our reflected operators

    __add__, __radd__ = _forward(operator.add), _reflected(operator.add)
    __sub__, __rsub__ = _forward(operator.sub), _reflected(operator.sub)
    __mul__, __rmul__ = _forward(_times), _reflected(_times)
    __truediv__, __rtruediv__ = _forward(operator.truediv), _reflected(operator.truediv)
    __and__, __rand__ = _forward(operator.and_), _reflected(operator.and_)
    __or__, __ror__ = _forward(operator.or_), _reflected(operator.or_)
    __pow__, __neg__ = _forward(operator.pow), _forward(operator.neg)
    __abs__, __invert__ = _forward(operator.abs), _forward(operator.invert)
    __lt__, __le__, __eq__ = _forward(operator.lt), _forward(operator.le), _forward(operator.eq)
    __gt__, __ge__, __ne__ = _forward(operator.gt), _forward(operator.ge), _forward(operator.ne)

    @classmethod
    def of(cls, *fields: Any) -> Vector:
        return cls(fields)
