rule certify:
    """Sample trips, and list the tasks that bound each scheme's best policy on them."""
    input:
        networks=rules.networks.output.receipt,
    output:
        receipt=sweep.receipt("certify.jsonl"),
    log:
        sweep.log("certify"),
    localrule: True
    conda:
        sweep.environment
    shell:
        sweep.stage("certify")
