rule aggregate:
    """Stream the store into tables."""
    input:
        solved=rules.solve.output.receipt,
        placed=rules.place.output if sweep.places_sensors else [],
    output:
        receipt=sweep.receipt("aggregate"),
        solves=sweep.result("solves.csv"),
        summary=sweep.result("summary.csv"),
        overall=sweep.result("overall.csv"),
        departures=sweep.result("departures.csv"),
    log:
        sweep.log("aggregate"),
    conda:
        sweep.environment
    shell:
        sweep.stage("aggregate")
