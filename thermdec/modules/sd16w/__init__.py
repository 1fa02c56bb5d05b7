"""Dali SD16W."""
