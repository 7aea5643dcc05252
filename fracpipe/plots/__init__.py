"""Figures from arrays. Each `plot_` function draws on the given axes, or on new ones, and returns them."""

import lazy_loader

# A report's page takes its colours from this package, and needs no Matplotlib for that.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
