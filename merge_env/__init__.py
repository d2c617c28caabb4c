"""On-ramp merging for safe reinforcement learning."""
