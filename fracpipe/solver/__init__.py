"""The public face: the quantities' functions, `Solver`, and their results.

The command line and a study read the functions' signatures before any work. So `functions/` reaches the
numerical modules through this package, which loads each on first use.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
