"""What a study needs, what is stored already, and the batches that remain."""
