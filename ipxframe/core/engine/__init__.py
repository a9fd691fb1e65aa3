"""The continuous method. `loop` has it on one screen; the rest are its ingredients."""

from ipxframe.core.engine.loop import Engine as Engine
