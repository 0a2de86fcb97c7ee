"""The three studies of Sun et al., reproduced: `python -m benchmarks.paper`."""
