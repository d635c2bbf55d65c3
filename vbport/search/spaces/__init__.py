"""Search spaces, their encoding in the unit cube, and local optimisation within them."""
