"""Forecasting one run.

A backtest forecasts the run's last fifth, which is held back, from the rest. The variants that do
best form a committee, an ensemble whose forecast is their weighted mean.
"""
