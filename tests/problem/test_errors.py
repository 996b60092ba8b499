"""Bad input gets an error that names the cause."""

import numpy as np
import pytest
import xarray as xr
from support import jump

import conslaw
from conslaw import Flow, Piecewise, Value, solve


def along(x):
    return xr.DataArray(np.zeros(len(x)), {"x": x})


BAD_CALLS = [
    ({"u0": [[0.1, 0.2], [0.3, np.inf]]}, "inf at cell 1 of sample 1"),
    ({"u0": np.ma.masked_equal([0.1, 0.2], 0.2)}, "NaN at cell 1"),
    ({"u0": [0.1, -0.2]}, r"-0.2 at cell 1, outside the range \[0, 1\]"),
    ({"u0": lambda x: np.where(x > 0.5, np.nan, x)}, "NaN at cell 100"),
    ({"u0": lambda x, y: x}, "u0 failed as a function of x"),
    ({"u0": [[0.1], [0.1, 0.2]]}, "rectangular"),
    ({"u0": [0.1j]}, "real numbers"),
    ({"u0": []}, "empty"),
    ({"u0": np.zeros((0, 4))}, "batch is empty"),
    ({"u0": "road.csv"}, "u0 must be"),
    ({"u0": xr.DataArray([0.1], dims="z")}, "dimension named 'x'"),
    ({"u0": xr.DataArray([[0.1]], dims=("t", "x"))}, "dimension 't'"),
    ({"u0": along([0, 1, 2, 4])}, "uneven"),
    ({"u0": along([0, 1, 2.04, 3, 4])}, "uneven"),
    ({"u0": along([0, 0.1, 0.2, 0.4, 0.5])}, "uneven"),
    ({"u0": along([2, 1, 0])}, "increasing"),
    ({"u0": along([0.5, 1.5]), "domain": (0, 1)}, "domain=.* conflicts"),
    ({"u0": [0.1, 0.2], "cells": 3}, "cells=3 conflicts"),
    ({"flux": "greenshield"}, "Did you mean 'greenshields'"),
    ({"flux": conslaw.Greenshields}, "pass an instance"),
    ({"flux": 3}, "flux must be"),
    ({"flux": None}, "flux is None"),
    ({"flux": conslaw.Greenshields([1, 2]), "u0": np.zeros((3, 4))}, "batch shape"),
    ({"scheme": "wenno"}, "Did you mean 'weno'"),
    ({"scheme": conslaw.WENO}, "pass an instance"),
    ({"backend": "gpu"}, "unknown backend"),
    ({"dtype": "int32"}, "unknown dtype"),
    ({"threads": 0}, "threads must be at least 1"),
    ({"progress": "yes"}, "progress must be"),
    ({"cells": 0}, "cells must be at least 1"),
    ({"cells": 20.5}, "cells must be a whole number"),
    ({"domain": (1, 0)}, "left < right"),
    ({"domain": (0, np.inf)}, "domain is inf"),
    ({"t_end": -1}, "t_end must be positive"),
    ({"t_end": np.nan}, "t_end must be finite"),
    ({"times": [0, 0.3, 0.2]}, "times must be sorted.*0.3 at entry 1"),
    ({"times": [-1, 0]}, "negative"),
    ({"times": [0, 2], "t_end": 1}, "past t_end"),
    ({"times": 0.5}, "times must be a whole number"),
    ({"times": 0}, "times must be at least 1"),
    ({"cfl": 1.5}, "cfl=1.5 is unstable"),
    ({"cfl": 0.5, "scheme": "dg"}, "at most 0.209"),
    ({"cfl": 0}, "cfl must be positive"),
    ({"dt": 0.1}, "dt=0.1 is unstable.*at most 0.00833"),
    ({"dt": 0.008, "boundary": "closed"}, "unstable.*speed 1 "),
    ({"dt": 1e-4, "cfl": 0.5}, "give one of them"),
    ({"t_end": 1e9}, "steps.*smaller t_end"),
    ({"dt": 1e-300}, "steps"),
    ({"cells": 10**12}, "GB.*fewer times"),
    ({"times": 10**12}, "GB.*fewer times"),
    ({"u0": [1e30, 0], "flux": "burgers", "dtype": "float32", "t_end": 1e-30}, "float64"),
    ({"u0": [1e200, 0], "flux": "burgers"}, "rescale"),
    ({"boundary": "periodc"}, "Did you mean 'periodic'"),
    ({"boundary": ("periodic", "closed")}, "one side only"),
    ({"boundary": (0, 0, 0)}, "pair"),
    ({"boundary": (None, 0)}, "boundary side must be"),
    ({"boundary": (0.1, 40)}, "right boundary value is 40.*units"),
    ({"boundary": (np.nan, 0)}, "finite"),
    ({"boundary": "closed", "flux": "advection"}, "right boundary cannot be 'closed'"),
    ({"boundary": "closed", "flux": "underwood"}, "right boundary cannot be 'closed'"),
    ({"boundary": "closed", "flux": conslaw.Underwood(rho_max=np.inf)}, "right boundary cannot be 'closed'"),
    ({"boundary": "closed", "flux": lambda u: u * np.exp(-u)}, "right boundary cannot be 'closed'"),
    ({"boundary": "closed", "flux": "burgers", "u0": [-1, 1]}, "left boundary cannot be 'closed'"),
    ({"boundary": (0, Flow(0, 0.1)), "flux": "buckley_leverett"}, "right boundary cannot take a Flow of 0.1"),
]


@pytest.mark.parametrize(("change", "message"), BAD_CALLS, ids=[message for _, message in BAD_CALLS])
def test_bad_calls(change, message):
    with pytest.raises((ValueError, TypeError), match=message):
        solve(**{"u0": jump(0.2, 0.6), "flux": "greenshields"} | change)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Piecewise([1, 2, 3], [0.6, 0.4]), "breaks must be sorted"),
        (lambda: Piecewise([1, 2], [0, 0.5, 1]), "one break fewer"),
        (lambda: Piecewise([1, np.nan], [0.5]), "NaN at piece 1"),
        (lambda: Value([1, 0], [0, 0]), "times must be sorted"),
        (lambda: Value([0, 1], [0]), "a value for each"),
        (lambda: Flow([0], [-1]), "negative"),
        (lambda: conslaw.ENO(order=5), "2 or 3"),
        (lambda: conslaw.DG(degree=0), "1, 2 or 3"),
        (lambda: conslaw.MUSCL("minmode"), "Did you mean 'minmod'"),
        (lambda: conslaw.WENO(weights="m"), "z, js"),
        (lambda: conslaw.WENO(flux="roe"), "godunov, engquist_osher"),
    ],
)
def test_bad_objects(build, message):
    with pytest.raises(ValueError, match=message):
        build()
