"""One fit, and all that is built on it. Start reading at ``fit.py``.

``fit.fit(settings, x)`` takes a ``Settings`` and gives a ``Fit``. None of the three needs
scikit-learn, so the commands do not load it.

- ``inputs`` reads and ranks the table, and ``methods/`` has the steps of each method.
- ``interpret/`` explains a fit, ``description`` puts it in words, and ``density`` scores new rows.
- ``differences/`` and ``subsampling`` fit several parts of a table.
- ``kite``, ``conditional``, ``fde``, ``comparison`` and ``stability`` are the public interface in
  scikit-learn's style, and ``lasso`` is a baseline. ``saved`` has what their pickles hold.
- ``matrices`` and ``tuning`` offer the first steps by themselves.
"""
