"""What the routes share that compare runs on a clock: their test, and their error estimate."""
