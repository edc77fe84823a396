rule scheme:
    """Describe a scheme's tasks. This general form serves any scheme that has no rule of its own."""
    input:
        networks=sweep.networks,
    output:
        receipt=sweep.tasks("{scheme}"),
    log:
        sweep.log("scheme_{scheme}"),
    localrule: True
    conda:
        sweep.environment
    shell:
        sweep.stage("tasks")


for builtin in sweep.builtin_schemes:

    rule:
        """Describe a built-in scheme's tasks."""
        name:
            builtin
        input:
            networks=sweep.networks,
        output:
            receipt=sweep.tasks(builtin),
        log:
            sweep.log(builtin),
        localrule: True
        conda:
            sweep.environment
        shell:
            sweep.stage("tasks")
