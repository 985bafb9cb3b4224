"""What leaves the package for people and other programs: an HTML page, and a table."""
