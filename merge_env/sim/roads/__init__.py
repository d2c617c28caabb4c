"""Who enters, who is whose neighbour, and what is observed."""
