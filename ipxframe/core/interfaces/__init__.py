"""The five interfaces that the Engine composes, and that of the discrete search. Each docstring is the contract."""
