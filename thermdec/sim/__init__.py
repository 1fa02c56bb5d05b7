"""The camera modules in software."""
