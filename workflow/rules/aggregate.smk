rule aggregate:
    """Stream the workers' sums into tables."""
    input:
        solved=rules.solve.output.receipt,
        steered=sweep.steered,
    output:
        **{name: report(path, category="Tables") for name, path in sweep.tables.items()},
        receipt=sweep.receipt("aggregate"),
    log:
        sweep.log("aggregate"),
    benchmark:
        sweep.benchmark("aggregate")
    conda:
        sweep.environment
    shell:
        sweep.stage("aggregate")
