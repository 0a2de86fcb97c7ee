"""What is taken out of the runs before a route sees them, and put back by a query."""
