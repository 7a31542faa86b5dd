"""Carrying out a call: its options, the driver, and the analyses built on it, ``signals`` and ``adjust``."""
