"""A sketch's life: names, specs, merge, export and import."""
