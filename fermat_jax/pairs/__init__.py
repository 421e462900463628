"""The all-pairs engine: which pairs, their tiles, memory, devices, and streamed searches."""
