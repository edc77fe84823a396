"""DOT-PART for many destinations at once. A block of them lies side by side in one vector, a lane for each."""
