"""Commands to packets and back. No I/O, clock or thread."""
