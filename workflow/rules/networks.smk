rule networks:
    """Generate each network's recipe and seed, and import files. Workers draw generated days themselves."""
    output:
        receipt=sweep.receipt("networks.jsonl"),
    log:
        sweep.log("networks"),
    localrule: True
    conda:
        sweep.environment
    shell:
        sweep.stage("networks")
