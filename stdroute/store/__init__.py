"""The Zarr store: its files, arrays, catalogue and completion records."""
