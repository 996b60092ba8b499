"""What Baba et al. report for the drone highway, in km/h, veh/km/lane and veh/h/lane."""

from __future__ import annotations

from conslaw.cli.predict import HIGHWAY
from conslaw.equations import TrafficFlux
from conslaw.traffic import families
from conslaw.traffic.units import KM_H

SCHEMES = ("godunov", "lax_friedrichs", "engquist_osher", "eno", "weno")
FLUXES = tuple(families.PARAMETERS)
TRAINING_SECONDS = 70
BOUNDS = {"v_max": (60 * KM_H.size, 150 * KM_H.size), "w": (-70 * KM_H.size, -10 * KM_H.size)}
"""The bounds that the paper states for a fit to the prediction, in m/s."""

MSE = {
    "prediction": (
        (1018.53, 404.70, 428.02, 927.74, 887.10),
        (719.53, 620.45, 607.88, 596.30, 601.27),
        (1008.98, 403.73, 427.65, 917.30, 881.93),
        (1006.42, 418.76, 428.43, 923.56, 883.73),
        (1004.49, 423.83, 425.52, 922.21, 880.80),
    ),
    "diagram": (
        (1015.57, 943.43, 1126.08, 942.51, 1083.78),
        (698.14, 726.66, 700.57, 616.32, 629.95),
        (1005.67, 937.90, 1122.44, 935.62, 1077.93),
        (1003.80, 957.51, 1114.99, 932.22, 1075.46),
        (1003.38, 959.16, 1114.53, 931.82, 1073.69),
    ),
}
"""The error on the whole file, over (scheme, flux), by what the flux was fitted to."""

_PARAMETERS = {
    "prediction": HIGHWAY,
    "diagram": {
        "greenshields": {"v_max": 61.27, "rho_max": 106.18},
        "triangular": {"v_max": 49.36, "w": -17.46, "rho_max": 141.83},
        "trapezoidal": {"v_max": 57.16, "w": -24.08, "rho_max": 126.46, "q_max": 1612.67},
        "greenberg": {"c0": 36.55, "rho_max": 119.91},
        "underwood": {"c1": 42.20, "c2": 0.0261},
    },
}


def flux(family: str, on: str) -> TrafficFlux:
    """The paper's fit to the "prediction" or to the "diagram", in m/s and veh/km/lane."""
    return families.from_km_h(family, _PARAMETERS[on][family])
