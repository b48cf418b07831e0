"""How good answers are through the service, where they merge many cells, and beside peers."""
