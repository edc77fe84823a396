# For your own city, copy this file and change the two paths. See docs/city.md.
title: What is traffic information worth across the city?
note: The peak and the incidents are made up, by the incident model over the network's free-flow times.
seed: 1

networks:
  generator: roads
  file: sample/city # a GMNS folder, or a TNTP _net file
  periods: 30
  period_seconds: 120
  days: 30
  incidents: 20 # a day, in the whole city
  duration: 15 # periods
  replicates: 3 # each draws its days afresh, which gives the intervals

trips:
  destinations: zones
  weights: sample/city/demand.csv # GMNS demand, a TNTP _trips file, or a table of from, to and trips

schemes:
  delayed:
    lag: [2, 5]

reliability: false
