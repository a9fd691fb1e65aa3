"""Problems that ship with ipxframe."""
