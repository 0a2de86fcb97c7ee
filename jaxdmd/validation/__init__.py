"""The judge of the candidates, and what a model knows of its own error."""
