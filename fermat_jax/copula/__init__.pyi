from .core import density as density
from .core import mi_matrix as mi_matrix
from .core import mi_pairs as mi_pairs
from .kernels import default_bandwidth as default_bandwidth
from .losses import selection_loss as selection_loss
from .ranks import pseudo_observations as pseudo_observations
