"""thermdec beside a memory copy and its peers. Run `make bench`."""
