"""Cython's own code, which the other modules share. setup.py has it generated."""
