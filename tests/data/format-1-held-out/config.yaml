# labels.zarr.tar.gz holds this study's store as release 1.0.0 wrote it. Never make it again.
networks:
  - {generator: incident, nodes: 4, periods: 6, days: 6, steps_per_period: 7, step_seconds: 20}
  - {generator: readings, files: readings.csv, link_table: links.csv, step_seconds: 10}
trips: {destinations: 0}
schemes:
  delayed: {lag: 1}
  sign: {node: 1, links: all}
held_out: {folds: 2, methods: [forecast, persistence]}
certify: {trips: 1}
reliability: false
