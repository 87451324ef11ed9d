"""The patient model: single patients' stays, at a pace that the clock and the crowd set."""
