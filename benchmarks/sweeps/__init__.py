"""Design sweeps: several parameters, steady runs, and runs that end."""
