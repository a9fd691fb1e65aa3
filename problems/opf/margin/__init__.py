"""The margin to voltage collapse: its measure, and the solves that keep or maximise it."""
