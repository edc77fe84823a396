"""The YAML document, the keys that all analyses share, and their schema."""
