"""A page that shows a source live. The browser asks for each picture, so a slow one holds nothing up."""
