"""The meaning of columns, in files and frames alike: which column has which role, and how its values are read."""
