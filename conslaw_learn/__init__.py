"""Learned finite-volume fluxes."""
