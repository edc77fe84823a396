# Set AARHUS_DATA as for aarhus.yaml.
title: Where should Aarhus measure its traffic?
note: >-
  Weekday mornings of August and September 2014. Data: City of Aarhus open data, through the CityPulse
  project and github.com/CityBench/Benchmark.
seed: 1

networks:
  generator: readings
  files: $AARHUS_DATA/mornings.csv.gz
  link_table: $AARHUS_DATA/trafficMetaData.csv
  window: 05:00-08:00
  step_seconds: 10

trips:
  destinations: [2656, 3989, 4371]
  departures: 6-23

held_out:
  split: past-to-future

placement:
  budget: 170
