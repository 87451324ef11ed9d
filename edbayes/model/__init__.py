"""From a model file and a census to a posterior. Only this part imports PyMC."""

from edbayes.model.environment import prepare_caches

prepare_caches()
