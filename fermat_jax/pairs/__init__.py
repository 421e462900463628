"""The all-pairs engine, which measures the dependence of a table's pairs of columns.

A *strength* is a metric's value for a pair, and larger means closer. A column is known by its
*number* in the table, or by its *place* in the order of a ``PairSet``.

Start with ``strengths``. Its ``measure_all`` and ``measure_streamed`` take a metric from
``metrics/``, the pairs of ``sets`` and a test from ``significance/``, and return ``Strengths``.

- ``tiles`` cuts the pairs into rectangles that fit in memory, and ``workers`` runs those on the
  devices. ``listed`` does the same for a list of pairs, and ``stacks`` for many small tables.
- ``streaming`` finds the graph from the tiles without keeping a d × d matrix. ``strips`` has its
  steps on the device, and ``recheck`` settles the pairs that those leave unsure.
"""
