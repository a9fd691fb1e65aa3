"""A proved lower bound on the losses, from a semidefinite relaxation whose dual is checked here."""

from ipxframe.problems.opf.bound.proving import LossBound as LossBound, prove_bound as prove_bound
