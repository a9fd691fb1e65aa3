"""The allowed values of discrete variables, and the running of a search among them."""
