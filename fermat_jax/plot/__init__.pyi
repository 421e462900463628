from .matrices import heatmap as heatmap
from .network import graph as graph
from .pair import density as density
