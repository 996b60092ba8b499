"""A flux of your own: f = u^3 is not convex, so one jump becomes a shock with a fan attached to it."""

import conslaw


def cubic(u):
    return u**3


jump = conslaw.Piecewise([1, -1], [0])
problem = {"u0": jump, "flux": cubic, "domain": (-1, 4), "cells": 100, "t_end": 1}
exact = conslaw.solve(**problem, scheme="exact")
results = [conslaw.solve(**problem, scheme=scheme) for scheme in ("lax_friedrichs", "godunov", "muscl")]
for result in results:
    print(f"{result.attrs['scheme']:15} L1 error {conslaw.metrics.l1(result, exact):.4f}")
conslaw.plot.profile(results, exact, path="cubic.png")
