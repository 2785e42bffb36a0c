"""Logical error rates, channels and error bars for quantum error correction memory experiments.

Start with `load` and `analyze`. Names are imported on first use, so that the command line starts quickly;
``__init__.pyi`` lists them.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
