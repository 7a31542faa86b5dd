"""The door of the competitive test: from results, gene sets and tables to its arrays, and back."""
