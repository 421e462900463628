"""Finding what would give unrelated columns edges, and mending it before the fit.

``estimators.inputs`` calls these in turn. Each that acts says so in a note, and adds a sentence to
the table's ``remedies``, from which a fit's description takes it.

- ``missing_codes`` turns numbers such as -9999 into missing values.
- ``counts`` tells counts that have a depth, and ``parts`` the dominant parts of proportions.
- ``copies`` finds rows that repeat another, and rows of zeros among changes.
- ``labels`` finds an id or a date that groups the rows.
- ``jumps`` finds a step in the effect of a covariate, and ``seasons`` a cycle of rows.
- ``serial`` decides whether the rows are still alike in their order, beyond what ``sorting`` does.
  ``trends`` has the shapes that speak against sorting.
- ``leftovers`` tells of a shared cause that none of them can remove.

Most look only at a ``glance``: the features of a few evenly spaced columns.
"""
