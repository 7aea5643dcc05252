"""Fractional diffusion on graphs: u(t) = exp(-t (L^T)^alpha) u0."""

import lazy_loader

# The names in __init__.pyi are loaded on first use, so that `fracpipe --help` does not wait for SciPy.
__getattr__, __dir__, _names = lazy_loader.attach_stub(__name__, __file__)
__all__ = [name for name in _names if name not in ("plots", "__version__")]
