title: An analogue of the corridor experiment of Gao (2010)
note: >-
  Six nodes and eight links, with diversions at O, 1 and 2, from 6:30 to 8:00 on 37 days that each
  have one motorway incident. The original layout and simulated times were never published, so
  this is an analogue: compare shapes and order with Figures 6 to 10 of Gao (2010), not values.
seed: 2010

networks:
  generator: corridor
  periods: 90
  steps_per_period: 60
  step_seconds: 1
  days: 37
  peak: 0.4
  incidents: 1
  severity: 3
  duration: 30

schemes:
  none:
  delayed:
    lag: [5, 10, 15]
  radio:
    links: [4, 4+5]
  pretrip:
  perfect:

certify:
  trips: 40

keep_networks: whole
