rule networks:
    """Import the study's files. Workers draw generated networks themselves."""
    output:
        receipt=sweep.networks,
    params:
        **sweep.rule_params,
    log:
        sweep.log("networks"),
    localrule: True
    conda:
        sweep.environment
    shell:
        sweep.import_command()
