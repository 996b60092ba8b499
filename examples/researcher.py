"""Generate data for your own equation, train a flux for it, and compare that fairly with WENO.

Training needs the extra `learn`. The default takes seconds; for a better model: python researcher.py 1500
"""

import sys

import conslaw_learn
from conslaw import datasets, metrics


def flux(u):
    return u * (1 - u**2)


# Training draws its own problems.
steps = int(sys.argv[1]) if len(sys.argv) > 1 else 50
conslaw_learn.train(flux, steps=steps, problems=2 * steps, seed=0).save("model.nc")
schemes = {"muscl": "muscl", "weno": "weno", "learned": conslaw_learn.load("model.nc")}


def generate(name, scheme):
    """Twenty problems on a ring. The seed gives the same ones to every scheme."""
    options = {"seed": 1, "kinds": ["pieces", "riemann"], "times": 11, "boundary": "periodic"}
    return datasets.load(datasets.generate(f"{name}.nc", 20, flux, scheme, overwrite=True, **options))


with generate("exact", "lax_hopf") as exact:
    for name, scheme in schemes.items():
        with generate(name, scheme) as solved:
            print(f"{name:8} MSE {metrics.mse(solved, exact):.2e}")

# The standard benchmark also counts the cost, with each scheme at its own step.
errors = conslaw_learn.evaluate(schemes, flux, samples=20, protocol="own")
print(errors[["mse", "seconds"]].mean("sample").to_dataframe())
