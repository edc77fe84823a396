title: A study of your own readings
note: The readings are a synthetic sample of a made-up town.

networks:
  generator: readings
  files: sample/readings.csv.gz
  link_table: sample/links.csv
  window: 07:00-08:30
  weekdays: mon-fri

trips:
  destinations: [Centre, Station]

schemes:
  delayed:
    lag: [1, 2, 4]
  radio:
    links: [random 25%, random 50%]
    draws: 3

held_out:
  split: k-fold
