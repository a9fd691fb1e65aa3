"""The interfaces and the Engine. Imports nothing else of ipxframe."""
