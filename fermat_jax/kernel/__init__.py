"""The kernel: copula information for all pairs of two blocks of columns, on any device.

With the weighted cosine features f_k = w_k φ_k of each column's ranks, a pair's density is

    c(u, v) = 1 + Σ A[k, l] φ_k(u) φ_l(v),    A[k, l] = the covariance of f_k(U) and f_l(V),

and its information is ∬ c log c. So each A[k, l] is one matrix product for all pairs, and the
integral is a small function of a pair's A. A pair stops at the first of three tiers that it can
trust, each of which is compiled only once some pair needs it:

- The *quick* tier takes a staircase of 20 to 60 products for tables of up to 2,000 rows. Those that
  it leaves out cannot matter in a weak pair.
- The *middle* tier is the same code with a square of twice as many, and a finer grid.
- The *full* tier is ``copula.moments`` and ``copula.quadrature``, with three times as many again.

The files, in the order of the work:

- ``plan``: on the host, which products the first two tiers take, and how far each is trusted.
- ``products``: takes them.
- ``integral``: integrates them, and judges the result.
- ``tile``: a tier as a program for one tile. ``metrics.copula`` chooses the tiers and their sizes.
- ``loops``: over a tile's blocks, or over those gathered around the pairs that are left to a tier.
- ``adjusted_moments``: what the plan and the test need to know of conditional ranks.

A GPU waits for the host at each trip of a loop whose length depends on data. So such loops are few,
and take steps that are sized for the device by ``_runtime.devices.Batching``.
"""
