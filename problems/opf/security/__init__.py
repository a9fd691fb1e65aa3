"""Outages: screening them, and settings that hold under them."""
