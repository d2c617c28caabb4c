"""From a file of recorded traffic to `Trajectories`: header, cells, place on the road, mending."""
