"""The merge in Eclipse SUMO: its network, one stream of traffic on it, and that stream's trips."""
