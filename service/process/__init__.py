"""The processes that serve: a supervisor, its workers, and what each worker keeps for itself."""
