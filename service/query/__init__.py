"""The read path: from a query's parameters to the states that answer it."""
