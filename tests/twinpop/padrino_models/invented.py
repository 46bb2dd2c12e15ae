"""Small invented models in PADRINO's tables."""

import csv

HEADINGS = {
    "Metadata": "species_accepted authors pub_year apa_citation evict_type",
    "StateVectors": "expression n_bins",
    "ContinuousDomains": "state_variable lower upper",
    "IntegrationRules": "integration_rule",
    "IpmKernels": "kernel_id formula domain_start domain_end",
    "VitalRateExpr": "demographic_parameter formula",
    "ParameterValues": "parameter_name parameter_value",
    "ParSetIndices": "env_variable vr_expr_name range kernel_id drop_levels",
    "EnvironmentalVariables": "vr_expr_name env_range env_function",
    "TestTargets": "target_name target_value",
}
KERNELS = {"P": "s * g * d_z", "F": "f * d * d_z"}
RATES = {
    "s": "1/(1 + exp(-(s.i + 0.3*z_1)))",
    "g": "Norm(1 + 0.8*z_1, 0.7)",
    "f": "exp(-2 + 0.2*z_1)",
    "d": "Norm(1 + 0.1*z_1, 0.6)",
}


def model(
    kernels=None, rates=None, numbers=None, evict="NA", stages=(), title="A citation", **more
):
    """Its rows by table. A kernel is a formula, or that with its two states."""
    kernels = {
        k: (x, "z", "z") if isinstance(x, str) else x
        for k, x in (KERNELS | (kernels or {})).items()
    }
    return {
        "Metadata": [("Herba_ficta", "NA", "NA", title, evict)],
        "StateVectors": [("n_z", 40), *((f"n_{stage}", 1) for stage in stages)],
        "ContinuousDomains": [("z", 0, 8)],
        "IntegrationRules": [("midpoint",)],
        "IpmKernels": [(name, f"{name} = {x}", *ends) for name, (x, *ends) in kernels.items()],
        "VitalRateExpr": [
            ("Growth" if name[0] == "g" else "Other", f"{name} = {x}")
            for name, x in (RATES | (rates or {})).items()
        ],
        "ParameterValues": list(({"s.i": -0.5} | (numbers or {})).items()),
    } | more


def download(folder, **models):
    folder.mkdir(exist_ok=True)
    for table, headings in HEADINGS.items():
        with (folder / f"{table}.txt").open("w", newline="", encoding="utf-8") as file:
            writer = csv.writer(file, delimiter="\t", quoting=csv.QUOTE_NONNUMERIC)
            writer.writerow(["ipm_id", *headings.split()])
            writer.writerows((id, *row) for id, x in models.items() for row in x.get(table, ()))
    return folder
