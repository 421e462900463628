"""Tests of independence, and false-discovery control. All of it runs on the host, without JAX.

Start with ``base``, which says what a test offers. The default metric's test is in ``copula_null``
and rests on the columns' ``eigenvalues``. ``classical`` has the t-test and the G-test, and
``permutations`` serves any other metric. ``fdr`` decides which edges pass, and ``null_correction``
makes the strengths of pairs with different null distributions comparable.
"""
