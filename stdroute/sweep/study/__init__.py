"""A checked study, its cells and tasks, and what an analysis is."""
