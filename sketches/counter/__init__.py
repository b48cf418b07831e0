"""Approximate counting: Morris's register, and the counter made of one."""
