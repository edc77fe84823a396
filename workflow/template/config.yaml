title: My study
seed: 1

networks:
  generator: incident
  nodes: 25
  replicates: 4

# Any parameter may be a list. none and perfect always run.
schemes:
  delayed:
    lag: [2, 5]
  broadcast: # schemes/broadcast.py
    every: [2, 5]
    share: [0.5, 1]

# Value each scheme on new days, and not only on those that its routes were planned from.
held_out:
  split: fresh
