"""Reading the tables that users bring: arrivals and trajectories."""
