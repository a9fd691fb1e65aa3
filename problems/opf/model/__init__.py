"""The optimisation problem, and the way in which parts state it."""
