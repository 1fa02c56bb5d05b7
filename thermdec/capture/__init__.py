"""Joins a port to a format."""
