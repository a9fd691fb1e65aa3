"""The reactive optimal power flow."""
