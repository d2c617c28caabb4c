"""One vehicle: its motion, its optimal plan, and how it follows that plan."""
