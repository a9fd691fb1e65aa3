"""Nonlinear optimisation with discrete variables, and the reactive optimal power flow."""

import os

# In a checkout, `strategies/` and `problems/` lie beside this package instead of inside it.
_checkout = os.path.dirname(os.path.dirname(os.path.abspath(__file__)))
if not os.path.isdir(os.path.join(__path__[0], "strategies")):
    __path__.append(_checkout)
