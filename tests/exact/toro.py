"""Toro's five problems for a gas with gamma = 1.4, from "Riemann Solvers and Numerical Methods for Fluid Dynamics"."""

# The density, velocity and pressure on each side, and the time.
TORO = {
    "sod": ((1, 0, 1), (0.125, 0, 0.1), 0.25),
    "123": ((1, -2, 0.4), (1, 2, 0.4), 0.15),
    "left blast": ((1, 0, 1000), (1, 0, 0.01), 0.012),
    "right blast": ((1, 0, 0.01), (1, 0, 100), 0.035),
    "collision": ((5.99924, 19.5975, 460.894), (5.99242, -6.19633, 46.0950), 0.035),
}
# Between their outer waves: the pressure, the velocity, and the density on each side of the contact.
STAR = {
    "sod": (0.30313, 0.92745, 0.42632, 0.26557),
    "123": (0.00189, 0, 0.02185, 0.02185),
    "left blast": (460.894, 19.5975, 0.57506, 5.99924),
    "right blast": (46.0950, -6.19633, 5.99242, 0.57511),
    "collision": (1691.64, 8.68975, 14.2823, 31.0426),
}
