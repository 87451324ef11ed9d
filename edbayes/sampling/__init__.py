"""A model to its posterior: the mode, the coordinates, NUTS and convergence."""
