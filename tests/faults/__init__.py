"""Inputs that release 6d446ba got wrong, each for a kind of fault, with the right values."""

from pathlib import Path

INPUTS = Path(__file__).with_name("inputs")
