"""The compiled hot paths of thermdec. They take buffers and are not a public API."""
