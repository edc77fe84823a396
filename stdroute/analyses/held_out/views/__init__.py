"""Held-out trips of travellers who see different things in different places.

No two of them know the same, so they share no plan, and each trip is driven alone. Read `recall.py` (what is
remembered, and the forecast from it), `search.py` (the route on that forecast), `trip.py`, and then `driving.py`.
"""
