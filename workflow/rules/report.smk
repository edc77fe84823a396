rule report:
    """Draw the figures and write the page."""
    input:
        tables=rules.aggregate.output,
    output:
        receipt=sweep.receipt("report"),
        page=report(sweep.result("report.html"), category="Report"),
        png=[report(f"{stem}.png", category="Figures") for stem in sweep.figures],
        pdf=[f"{stem}.pdf" for stem in sweep.figures],
    log:
        sweep.log("report"),
    benchmark:
        sweep.benchmark("report")
    threads: lambda wildcards: min(sweep.threads(wildcards), 4)
    conda:
        sweep.environment
    shell:
        sweep.stage("report")
