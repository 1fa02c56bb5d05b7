"""Bytes to frames. No I/O, clock or thread."""
