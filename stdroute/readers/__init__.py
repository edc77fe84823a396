"""Users' files: readings, link tables, road networks, and trip weights."""
