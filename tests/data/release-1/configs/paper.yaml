title: Table 5 of Gao (2010), reproduced
seed: 2010

networks:
  generator: random
  nodes: [50, 100, 250, 500]
  periods: [25, 50, 100]
  days: 300
  replicates: 10

schemes:
  none:
  delayed:
    lag: [0.5K, 0.25K]
  radio:
    links: random 1
    draws: 10
  pretrip:
  perfect:

reliability: false
