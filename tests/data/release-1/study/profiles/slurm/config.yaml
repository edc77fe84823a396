# snakemake --profile profiles/slurm
# Snakemake stays on this node; the solve stage submits Dask workers to Slurm, as cluster.options in
# the study's config describes them.
cores: 2
latency-wait: 60
config:
  - "cluster={kind: slurm}"
