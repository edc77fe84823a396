rule scheme:
    """List a scheme's tasks. This general form serves any scheme that has no rule of its own."""
    input:
        networks=rules.networks.output.receipt,
    output:
        receipt=sweep.tasks("{scheme}"),
    log:
        sweep.log("scheme_{scheme}"),
    localrule: True
    conda:
        sweep.environment
    shell:
        sweep.stage("tasks")


use rule scheme as none with:
    output:
        receipt=sweep.tasks("none"),
    log:
        sweep.log("none"),


use rule scheme as delayed with:
    output:
        receipt=sweep.tasks("delayed"),
    log:
        sweep.log("delayed"),


use rule scheme as radio with:
    output:
        receipt=sweep.tasks("radio"),
    log:
        sweep.log("radio"),


use rule scheme as sign with:
    output:
        receipt=sweep.tasks("sign"),
    log:
        sweep.log("sign"),


use rule scheme as pretrip with:
    output:
        receipt=sweep.tasks("pretrip"),
    log:
        sweep.log("pretrip"),


use rule scheme as perfect with:
    output:
        receipt=sweep.tasks("perfect"),
    log:
        sweep.log("perfect"),


use rule scheme as predictive with:
    output:
        receipt=sweep.tasks("predictive"),
    log:
        sweep.log("predictive"),
