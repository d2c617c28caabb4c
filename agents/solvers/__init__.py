"""The optimisation problems behind `constrained_oc`, `mpc` and the fuel controllers."""
