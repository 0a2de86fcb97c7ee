"""One run into its future: candidates, their backtests, and the committee."""
