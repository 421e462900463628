"""Running the kernel of ``copula.information`` on tiles of pairs, on any device.

- ``tile``: the kernel on each block of a tile, at one resolution.
- ``screening``: the coarse resolution that serves nearly every pair, and which pairs need more.
- ``directions``: fewer products for columns with few distinct values.
- ``loops``: over a tile's blocks, or over those gathered around the pairs that are to be refined.
- ``adjusted_moments``: what the directions and the test need to know of conditional ranks.

A GPU waits for the host at each trip of a loop whose length depends on data. So such loops are few,
and take steps that are sized for the device by ``_runtime.devices.Batching``.
"""
