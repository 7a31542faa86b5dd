"""The competitive test of gene sets and properties. Arrays in and arrays out, with no pandas."""
