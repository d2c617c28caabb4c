"""The paper's road in Eclipse SUMO: its network, a stream of humans on it, and their trips."""
