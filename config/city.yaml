title: What is traffic information worth across the city?
note: The city, its trips and its incident rate are made up.
seed: 1

networks:
  generator: roads
  file: sample/city # a GMNS folder, or a TNTP _net file
  demand: sample/city/demand.csv # usual times and incidents follow this traffic
  periods: 30
  period_seconds: 120
  step_seconds: 10
  days: 30
  incidents: 4 # a day, in the whole city; or give an incident_rate for each million vehicle-km
  replicates: 5 # each draws its days afresh, which gives the intervals

trips:
  destinations: zones
  weights: sample/city/demand.csv # GMNS demand, a TNTP _trips file, or a table of from, to and trips

schemes:
  delayed:
    lag: 5 # periods, so ten minutes
  radio:
    links: random 10%

held_out:
  split: fresh
  test_days: 30

benefit:
  value_of_time: 20 # for a vehicle-hour
  days_per_year: 250
  currency: dollars

reliability: false
