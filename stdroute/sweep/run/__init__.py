"""The driver, the worker, their messages, progress and aggregation."""
