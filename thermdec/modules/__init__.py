"""One folder for each family of camera modules, with all that is known of it."""
