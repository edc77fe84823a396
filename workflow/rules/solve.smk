rule solve:
    """Fan the batches out over Dask. The store is no output: Snakemake would delete it on failure."""
    input:
        ready=sweep.before_solving,
    output:
        receipt=sweep.receipt("solve.json"),
    log:
        sweep.log("solve"),
    benchmark:
        sweep.benchmark("solve")
    threads: sweep.threads
    conda:
        sweep.environment
    shell:
        sweep.stage("solve")
