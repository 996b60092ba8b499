"""The time loop, which every scheme and backend shares.

It uses only whole numbers and the run's own precision, allocates nothing, and leaves the state to three
functions of the backend, which act on its `machine`:

- `step(machine, side, ratio, controls, slopes, segment, elapsed)` reads buffer `side` of the state and
  writes the other. It returns the flux through the left and right ends.
- `save(machine, side, index, inflow, outflow)` writes buffer `side` as the saved time `index`.
- `enter(machine, controls, segment)` sets the gates.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any


def build_march(jit: Callable[..., Any], real: Any, step: Any, save: Any, enter: Any) -> Any:
    """Compile the loop with the decorator `jit`, for the scalar type `real`."""

    @jit
    def count_below(steps: Any, step: int) -> int:
        low, high = 0, len(steps)
        while low < high:
            middle = (low + high) // 2
            if steps[middle] < step:
                low = middle + 1
            else:
                high = middle
        return low

    @jit
    def add(total: Any, error: Any, amount: Any) -> tuple[Any, Any]:
        """Kahan's compensated sum."""
        amount = amount - error
        result = total + amount
        return result, (result - total) - amount

    @jit
    def march(machine: Any, plan: Any, full_ratio: Any, totals: Any, side: int, begin: int, end: int) -> Any:
        """Take steps `begin` to `end` of one member, whose rows of the Schedule are `plan`.

        `totals` holds what has crossed each end, in units of dx, and the rounding errors of those sums.
        Returns the buffer that holds the state, and the new totals.
        """
        first, last_ratio, save_step, save_ratio, controls, slopes = plan
        inflow, outflow, in_error, out_error = totals
        segment, index = -1, count_below(save_step, begin)
        for now in range(begin, end):
            if segment < 0 or now >= first[segment + 1]:
                segment = count_below(first, now + 1) - 1
                enter(machine, controls, segment)
            elapsed = real(now - first[segment]) * full_ratio
            # Each time saved before the next step, and then that step.
            while index < len(save_step):
                saving = save_step[index] == now
                if saving:
                    ratio = save_ratio[index]
                else:
                    ratio = last_ratio[segment] if now + 1 == first[segment + 1] else full_ratio
                left, right, result = real(0), real(0), side
                if ratio > real(0):
                    left, right = step(machine, side, ratio, controls, slopes, segment, elapsed)
                    result = 1 - side
                new_in, new_in_error = add(inflow, in_error, ratio * left)
                new_out, new_out_error = add(outflow, out_error, ratio * right)
                if not saving:
                    side, inflow, outflow = result, new_in, new_out
                    in_error, out_error = new_in_error, new_out_error
                    break
                save(machine, result, index, new_in, new_out)
                index += 1
            if index == len(save_step):
                break
        return side, (inflow, outflow, in_error, out_error)

    return march
