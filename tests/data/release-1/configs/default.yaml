title: What is traffic information worth in a small town?
note: >-
  Street grids in a morning peak of 40 one-minute periods, with one serious incident a day. Days look alike
  until an incident starts, so late or partial news loses part of the benefit.
seed: 1

networks:
  generator: incident
  nodes: [16, 25]
  periods: 40
  days: 50
  incidents: 1
  severity: 12
  replicates: 6

schemes:
  none:
  delayed:
    lag: [2, 5, 10]
  radio:
    links: [random 10%, random 25%, random 50%]
    draws: 2
  pretrip:
  perfect:
  predictive:
    horizon: 5

labels: full
keep_networks: whole
