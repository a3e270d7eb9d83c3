"""Proximal Jacobian ADMM. `solver` explains the method; the other modules hold its blocks."""
