"""Readers for the files that traffic engineers have."""
