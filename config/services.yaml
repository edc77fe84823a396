title: Signs, looking ahead, probes, radio, or advice on leaving?
note: >-
  Made-up street grids in a morning peak of 30 one-minute periods, with incidents. Trips run from every
  junction to a corner, and commuters are due there 29 minutes after the peak starts.
seed: 1

networks:
  generator: incident
  nodes: 25
  periods: 30
  days: 60
  incidents: 4
  replicates: 8

trips:
  departures: 5-9 # for a commuter who may wait, the earliest

schemes:
  signs: {nodes: random 3, hops: 2}
  ahead: {hops: [1, 2]}
  delayed: # an app, with every link read or with probe vehicles
    lag: 1
    probes: [0.2, 1]
  radio: {links: random 25%, lag: 1}
  pretrip: # news at home, and none on the way

objectives:
  schedule_delay: {arrival: 58, leave: free} # in steps of 30 s

held_out:
  split: fresh
  test_days: 60

placement: {of: signs, budget: 3, hops: 2}
