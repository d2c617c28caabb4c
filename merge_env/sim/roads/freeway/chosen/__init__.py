"""The chosen lane change: requests, the debt, and OCBF with its coordinator."""
