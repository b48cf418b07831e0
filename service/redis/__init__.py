"""Reaching Redis: addresses, connections, topology, checks and the embedded server."""
