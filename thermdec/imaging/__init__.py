"""Frames to temperatures, measurements and pictures."""
