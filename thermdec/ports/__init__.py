"""Ports move bytes, and know no camera."""
