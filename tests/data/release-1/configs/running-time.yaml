title: How DOT-PART's running time grows
seed: 2010
timing: true

networks:
  generator: random
  nodes: [250, 500, 1000]
  periods: [50, 100, 200]
  days: [128, 256, 512]
  replicates: 2

schemes:
  delayed:
    lag: 0.25K
  radio:
    links: random 1
  pretrip:

reliability: false
