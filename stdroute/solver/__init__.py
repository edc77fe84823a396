"""DOT-PART: partitions, the static step, the backward pass, and their plain twin."""
