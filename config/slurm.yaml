title: A larger sweep on Slurm
seed: 1

networks:
  generator: random
  nodes: [100, 500]
  periods: [50, 100]
  replicates: 50

schemes:
  delayed:
    lag: [1, 2, 5, 10, 20]
  radio:
    links: [random 1, random 10]
    draws: 5

cluster:
  kind: slurm # or pbs, sge, lsf, htcondor
  workers: 64
  options: # for one batch job; add queue, account or interface as your site requires
    cores: 2
    memory: 4GB
    walltime: "01:00:00"
