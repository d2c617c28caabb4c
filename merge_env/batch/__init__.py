"""The engine behind every env: batches of ego episodes and of fleets, on the core's arrays."""
