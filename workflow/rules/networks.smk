rule networks:
    """Generate each network's recipe and seed. Its days are drawn by the worker that solves on it."""
    output:
        receipt=sweep.receipt("networks.jsonl"),
    log:
        sweep.log("networks"),
    localrule: True
    conda:
        sweep.environment
    shell:
        sweep.stage("networks")
