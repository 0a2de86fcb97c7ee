"""Physical constants, rounded as in the paper."""

FARADAY = 96485.0  # C/mol
GAS_CONSTANT = 8.314  # J/(mol K)
