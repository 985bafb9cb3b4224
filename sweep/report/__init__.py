"""What leaves the package for other programs: an HTML page and a CSV table."""
