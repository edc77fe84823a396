title: On what does the value of traffic information depend?
note: >-
  Street grids in a peak hour, with incidents. Live news of some of the links is set against late news of all of them,
  on days that the routes were not planned from.
seed: 1

design:
  points: 256 # the only key to raise: stored solves are kept

networks:
  generator: incident
  periods: 60 # of one minute
  nodes: {from: 9, to: 49, scale: log}
  incidents: {from: 1, to: 8, scale: log} # in the hour
  severity: {from: 2, to: 12, scale: log}
  duration: {from: 10, to: 40, scale: log}
  replicates: 2 # the fewest that tell chance from the factors

schemes:
  delayed:
    lag: {from: 0, to: 15}
  radio:
    links: {from: random 5%, to: random 100%}

# By then incidents and late news have begun, and most trips end within the hour.
trips:
  departures: 15-39

held_out:
  split: fresh
  test_days: 100
  methods: regression # the default adds similar days, which need a longer history than these 50

reliability: false
