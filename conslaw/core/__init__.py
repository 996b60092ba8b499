"""The ground layer: formula operations, the grid and argument checks. It knows nothing of fluxes."""
