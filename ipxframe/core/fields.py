"""Marks on the fields of frozen values."""

# A field that the first release did not have. While empty or zero, it is no part of a batch's fingerprint.
LATER_FIELD = {"later": True}
