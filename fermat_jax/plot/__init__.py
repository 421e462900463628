"""Pictures. Each function draws on ``ax`` or a new figure, saves to ``path`` if one is given, and
returns the Axes. They need the ``plot`` extra.
"""

import lazy_loader

# The public names are listed in __init__.pyi. Each is imported when it is first used.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
