title: Table 5 of Gao (2010) under other conventions
note: Gao (2010) leaves the layout of its networks and the rounding of their times open.
seed: 2010

networks:
  generator: random
  topology: [tree, cycle]
  rounding: [nearest, up, down]
  nodes: [50, 100, 250, 500]
  periods: [25, 50, 100]
  days: 300
  replicates: 10

schemes:
  delayed:
    lag: [0.5K, 0.25K]
  radio:
    links: random 1
    draws: 10
  pretrip:

reliability: false
