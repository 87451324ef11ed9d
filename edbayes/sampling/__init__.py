"""A model to its posterior: the mode, the coordinates, the samplers and convergence."""
