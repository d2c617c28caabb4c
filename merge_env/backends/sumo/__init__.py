"""Eclipse SUMO as a second simulator of the on-ramp. libsumo loads when a run starts."""
