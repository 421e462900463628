"""Pictures. Each function draws on ``ax`` or a new figure, saves to ``path`` if one is given, and
returns the Axes. They need the ``plot`` extra.
"""

from .matrices import heatmap
from .network import graph
from .pair import density

__all__ = ["density", "graph", "heatmap"]
