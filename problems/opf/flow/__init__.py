"""Power flows, which share no equations with the model."""
