"""From a traced JAX function to loops over one array of doubles, in C99 or JavaScript.

It knows nothing of models. Integers and truth values are doubles too, and a complex array is two.
"""

from .dialects import JAVASCRIPT, C
from .interpreter import compile_functions
from .listing import Listing, Port

__all__ = ["C", "JAVASCRIPT", "Listing", "Port", "compile_functions"]
