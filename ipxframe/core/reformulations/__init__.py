"""Problems that wrap a problem."""
