"""Local workers, batch systems, and the check that a worker is fit."""
