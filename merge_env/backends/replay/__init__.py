"""Episodes in which the ego takes the seat of a recorded vehicle that merged."""
