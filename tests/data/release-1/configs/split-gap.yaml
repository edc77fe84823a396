title: How much of the gap is the heuristic's error?
seed: 2010

networks:
  generator: random
  nodes: [50, 500]
  periods: 25
  days: 300
  replicates: 10

schemes:
  delayed:
    lag: [0.5K, 0.25K]

certify:
  trips: 10 # for each network
  time_limit: 10

reliability: false
