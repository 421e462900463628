"""ConditionalKITE's model, which asks whether a pair is still dependent given its neighbours.

docs/conditional.md and docs/arrows.md have the method. ``model.py`` has every tuning constant with
its reason, and ``views.py`` calls steps 2 to 7. The files follow a fit in this order:

1. ``copies.py`` sets aside the columns that repeat another one's ranks.
2. ``candidates.py`` lists each column's strongest partners by mutual information (MI).
3. ``features.py`` turns each column, number or category, into a few features, which
   ``orthonormal.py`` makes orthonormal.
4. ``local.py`` correlates the features of each column and its candidates, once, on the device.
5. ``evidence.py`` turns those correlations into one z-score for each pair.
6. ``undirected.py`` is the first model, neighbourhood selection. ``regressions.py`` tests each pair
   given its neighbours, ``prior.py`` learns the prior by empirical Bayes, and ``strata.py`` guards
   against curves that the features cannot follow.
7. ``directed.py`` is the second, which scores sets of parents. ``orders.py`` averages over the
   acyclic graphs that they make. Both models run their regressions through ``elimination.py``.
8. ``ranking.py`` combines the two into a probability. With the partial correlations of ``ridge.py``
   it also gives each pair a score, and sets the size of the graph.
9. ``directions.py`` gives each edge its arrow, and ``partial.py`` its sign.

For a series, ``past.py`` makes a column of each variable at each lag, and ``lagged.py`` takes the
place of steps 2, 4 and 5 and of ``partial.py``.

These words mean the same in every file:

node
    A column of the table, or in a series a variable at one lag.
candidate, slot
    Each node lists a few *candidates* for its neighbours, and a *slot* is a place in that list. An
    array "by slot" is [node, slot].
pair
    Two nodes of which at least one lists the other. An array "by pair" has one entry for each.
block
    One node's features, padded with zeros to the same number for every node.
nugget
    A small variance that is added to each feature, so that no regression can fit exactly.
"""
