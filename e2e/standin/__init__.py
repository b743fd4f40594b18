"""A stand-in for the HAProxy Data Plane API, for tests only. It drives a real HAProxy, and keeps the known traps."""
