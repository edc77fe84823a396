# Snakemake loads this by itself. Its own lock outlives a killed run, so stdroute holds one that does not.
nolock: true
rerun-incomplete: true
scheduler: greedy
