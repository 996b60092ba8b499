"""What the schemes need for a system, beyond their scalar formulas.

| module | job |
|---|---|
| `faces` | two-point fluxes, and the balance of a bottom |
| `characteristic` | applies a scalar reconstruction to each wave |
| `positivity` | limits fluxes and reconstructions |
"""
