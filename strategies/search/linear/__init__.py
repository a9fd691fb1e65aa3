"""A mixed-integer linear relaxation of a problem, which HiGHS solves and the Engine's solves refine."""
