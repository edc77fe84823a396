# labels.zarr.tar.gz holds this study's store in format version 1. Never make it again.
networks: {nodes: 5, links: 9, periods: 4, days: 3}
schemes:
  delayed: {lag: 1}
labels: full
keep_networks: whole
