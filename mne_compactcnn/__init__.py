"""Compact, interpretable convolutional decoders for MNE-Python."""

import lazy_loader

__version__ = "0.1.0"

# The names in ``__init__.pyi`` are imported when they are first used.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
