"""Quickest routes to many destinations at once, with one destination in each lane of a vector.

A forecast is the same for every destination, so a block shares each arc's time. The trips are those of
`held_out.driving`, ties included. Only `sizes.py` is loaded by studies that have no use for blocks.
"""
