rule place:
    """Choose sensor links greedily. Each round's candidates are scored across the cluster, and stored."""
    input:
        solved=rules.solve.output.receipt,
    output:
        receipt=sweep.receipt("placement.jsonl"),
    log:
        sweep.log("place"),
    threads: lambda wildcards: workflow.cores
    conda:
        sweep.environment
    shell:
        sweep.stage("place")
