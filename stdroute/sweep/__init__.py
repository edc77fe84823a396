"""A study as solves: config, tasks, clusters and workers."""
