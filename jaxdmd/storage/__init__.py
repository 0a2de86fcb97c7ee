"""Writing files safely, and the formats of saved models and snapshots."""
