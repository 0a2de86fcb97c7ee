"""One kernel DMD of all runs, with the parameters as inputs."""
