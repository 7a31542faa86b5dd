"""Carrying out a call: the driver, and the loop over LD matrices."""
