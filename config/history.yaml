title: How much history should an agency keep?
note: The networks of the default study, with ever more days to learn from.
seed: 1

networks:
  generator: incident
  nodes: [16, 25]
  periods: 40
  days: 50
  incidents: 1
  severity: 12
  replicates: 6

schemes:
  delayed:
    lag: 5
  radio:
    links: [random 10%, random 25%]
    draws: 2

held_out:
  split: fresh
  train_days: [50, 15, 200, 1000]
  methods: [forecast, regression, similar, persistence]
