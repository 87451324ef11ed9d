"""From a posterior to tables: risks, scenarios, forecasts and checks."""
