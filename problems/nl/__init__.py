"""AMPL's .nl files, text and binary, as Gay (2005) describes them in "Writing .nl Files"; and the .sol answer."""
