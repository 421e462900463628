"""The measures of dependence between two columns, which the paper calls Fermat metrics.

Start with ``base``, which says what a metric gives the engine, and ``registry``, which makes one
by name. The default is ``copula``, which ``mixed`` extends to categories, and ``correlation`` is
the shortest example. A new metric is one subclass of ``Metric`` and one line in the registry.
"""
