rule evaluate:
    """List the tasks that drive each scheme through held-out days."""
    input:
        networks=rules.networks.output.receipt,
    output:
        receipt=sweep.receipt("evaluate.jsonl"),
    log:
        sweep.log("evaluate"),
    localrule: True
    conda:
        sweep.environment
    shell:
        sweep.stage("evaluate")
