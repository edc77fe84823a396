title: What is information worth when everyone has it?
note: The roads and the demand are those of a made-up town.
seed: 1

networks:
  generator: roads
  file: sample/town
  days: 30
  incidents: 4
  replicates: 6

trips:
  destinations: [8, 10, 15]

schemes:
  radio:
    links: 9+11+13+15  # the fast road, eastbound

held_out:
  split: fresh
  test_days: 60

equilibrium:
  demand: sample/town/demand.csv
  shares: [0.05, 0.1, 0.2, 0.35, 0.5, 0.75, 1]
  demand_factors: [1, 1.5]
  capacity_lost: 0.5

benefit:
  value_of_time: 20 # for a vehicle-hour
  days_per_year: 250
  currency: dollars
