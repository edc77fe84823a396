# Set TNTP_DATA to a folder with the Sioux Falls files of github.com/bstabler/TransportationNetworks.
title: The value of information in Sioux Falls, as more travellers have it
seed: 1

networks:
  generator: roads
  file: $TNTP_DATA/SiouxFalls_net.tntp
  days: 20
  incidents: 4
  replicates: 20

trips:
  destinations: [10]

held_out:
  split: fresh
  test_days: 20 # for each replicate, so 400 in all

equilibrium:
  demand: $TNTP_DATA/SiouxFalls_trips.tntp
  shares: [0.05, 0.1, 0.15, 0.2, 0.3, 0.4, 0.5, 0.6, 0.8, 1]
  demand_factors: [0.6, 1]
  capacity_lost: 0.5
