"""A scheme of your own: Lax-Wendroff rings behind a shock, unless the bounds limiter holds it."""

import conslaw
from conslaw import ops


class LaxWendroff(conslaw.Scheme):
    cfl = 0.8
    limited = False

    def face_flux(self, u, step):
        right, f = ops.shift(u, 1), step.flux.value
        return f((u + right) / 2 - step.ratio / 2 * (f(right) - f(u)))


class LimitedLaxWendroff(LaxWendroff):
    limited = True


jump, schemes = conslaw.Piecewise([1, 0], [0.25]), (LaxWendroff(), LimitedLaxWendroff(), "exact")
*results, exact = (conslaw.solve(jump, "burgers", scheme, cells=50) for scheme in schemes)
for result in results:
    print(f"{result.attrs['scheme']:20} largest value {float(result.u.max()):.3f}")
conslaw.plot.profile(results, exact, path="lax-wendroff.png")
