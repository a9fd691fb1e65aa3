"""A few actions, and the order in which to take them."""
