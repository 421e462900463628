from .kernels import default_bandwidth as default_bandwidth
from .public import density as density
from .public import mi_matrix as mi_matrix
from .public import mi_pairs as mi_pairs
from .public import pseudo_observations as pseudo_observations
from .public import selection_loss as selection_loss
