"""Users' files: readings, link tables, TNTP and GMNS networks, and trip weights."""
