"""Between pandas and flat arrays: group codes, column finding, and result frames."""
