rule report:
    """Draw the figures and write the page."""
    input:
        tables=rules.aggregate.output,
    output:
        receipt=sweep.receipt("report"),
        page=sweep.result("report.html"),
    log:
        sweep.log("report"),
    conda:
        sweep.environment
    shell:
        sweep.stage("report")
