"""ConditionalKITE's model. ``views.py`` has its steps in order, and ``model.py`` its numbers."""
