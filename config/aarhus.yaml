# Set AARHUS_DATA to a folder that holds the two files named below; see docs/results.md.
title: What is traffic information worth in Aarhus?
note: >-
  Weekday mornings of August and September 2014, in five-minute periods. Data: City of Aarhus open
  data, through the CityPulse project and github.com/CityBench/Benchmark.
seed: 1

networks:
  generator: readings
  files: $AARHUS_DATA/mornings.csv.gz
  link_table: $AARHUS_DATA/trafficMetaData.csv
  window: 05:00-08:00 # by the file's own clock
  step_seconds: 10

trips:
  destinations: [2656, 3989, 4371]
  departures: 6-23 # 05:30 to 06:55

schemes:
  delayed:
    lag: [1, 2, 3, 6]
  radio:
    links: [random 10%, random 25%, random 50%]
    draws: 5
  pretrip:

held_out:
  split: leave-one-out
  methods: [forecast, persistence]
