rule networks:
    """Generate each network's recipe and seed, and import files. Workers draw generated days themselves."""
    output:
        receipt=sweep.networks,
    params:
        scheme_rules=sweep.rules_digest,
    log:
        sweep.log("networks"),
    localrule: True
    conda:
        sweep.environment
    shell:
        sweep.stage("networks")
