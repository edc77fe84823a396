rule scheme:
    """Hand a scheme its rule's params and input files. This form serves any scheme that has no rule of its own."""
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
        sweep.scheme_command()


for builtin in sweep.builtin_schemes:

    rule:
        """The same, for a built-in scheme."""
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
            sweep.scheme_command()
