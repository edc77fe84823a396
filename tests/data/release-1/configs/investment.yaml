title: Which information should an agency buy?
note: >-
  A street grid in a morning peak of 40 one-minute periods, with incidents. Trips run to the middle
  of the town and to a corner.
seed: 1

networks:
  generator: incident
  nodes: 25
  days: 200
  incidents: 3
  severity: 8

trips:
  destinations: [0, 12]

schemes:
  delayed:
    - lag: [2, 5, 10, 15]
    - {lag: 2, classes: 3}
    - {lag: 2, noise: 0.5}
  radio:
    links: [random 10%, random 25%, random 50%, random 75%]
    lag: [0, 2, 5, 10, 15]
    draws: 2
  sign:
    node: 6
    links: all

objectives:
  on_time:
    budget: 24
  schedule_delay:
    arrival: 70

held_out:
  split: past-to-future

placement:
  budget: 16
  shortlist: 8
