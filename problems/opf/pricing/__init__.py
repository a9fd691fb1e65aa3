"""What one more MVAr at a bus, or easing a limit, would save."""
