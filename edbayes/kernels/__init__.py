"""Numba kernels on plain arrays: no pandas, no PyMC."""
