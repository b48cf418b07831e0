"""The write path: a request's records are sorted into cells, reduced and committed."""
