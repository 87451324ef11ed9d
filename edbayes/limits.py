"""Sizes past which a request is refused before anything is allocated. All are far above real use."""

MAX_ROWS = 50_000_000
MAX_SPAN_YEARS = 100
MAX_HORIZON_HOURS = 24 * 7 * 26
MAX_PATH_HOURS = 10**12
MAX_SIMULATED_VISITS = 10_000_000
MAX_STORED_VALUES = 200_000_000
WAIT_FOR_WORKERS = "10min"  # for a Dask cluster that has none
