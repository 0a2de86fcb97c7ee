"""How candidates are compared: one race, and its margins."""
