"""The Graph class, the algorithms that make one from distances, and scores. None needs JAX."""
