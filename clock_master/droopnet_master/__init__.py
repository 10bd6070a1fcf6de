"""The time reference and its distribution by fibre, PTP or GPS. Not public API."""
