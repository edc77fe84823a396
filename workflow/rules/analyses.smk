for analysis in sweep.marking_rules:

    rule:
        """Mark an analysis as part of the study. Its tasks run in `solve`."""
        name:
            analysis
        input:
            networks=sweep.networks,
        output:
            receipt=sweep.receipt(f"{analysis}.jsonl"),
        log:
            sweep.log(analysis),
        localrule: True
        conda:
            sweep.environment
        shell:
            ": > {output.receipt:q}"


for analysis in sweep.steering_rules:

    rule:
        """Choose an analysis's tasks round by round. Each round runs across the cluster, and is stored."""
        name:
            analysis
        input:
            solved=sweep.receipt("solve.json"),
        output:
            receipt=sweep.receipt(f"{analysis}.jsonl"),
        log:
            sweep.log(analysis),
        benchmark:
            sweep.benchmark(analysis)
        threads: sweep.threads
        conda:
            sweep.environment
        shell:
            sweep.stage("steer")
