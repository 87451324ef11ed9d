"""Bayesian risk, forecasts and what-ifs for emergency-department crowding."""
