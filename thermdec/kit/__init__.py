"""What a camera module is built from."""
