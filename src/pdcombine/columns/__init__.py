"""What columns mean, in files and frames alike: their roles, and the numbers that they hold."""
