"""From a model file and a census to a posterior. Only this part imports PyMC."""
