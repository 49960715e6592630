"""Run the benchmarks, each in a process of its own. With --save, update the manual's tables."""

import argparse
import csv
from pathlib import Path

from .meters import alone, table

TABLES = Path(__file__).parents[2] / "docs" / "figures"
BENCHMARKS = {
    "main_job": ["examples", "overhead", "growth"],
    "circuits": ["driven_chain", "long_chains", "passes", "device"],
    "peers": ["compilers"],
    "problems": ["problems", "wide_chains", "error_bars"],
    "device": ["targets", "held_out", "state_fits"],
    "wide": ["wide_systems", "tolerances", "hard_cases"],
    "lattices": ["whole_device"],
    "equilibrium": ["equilibria"],
    "mitigation": ["noisy_chains", "ibm_estimator", "mitigated_bars", "device_overhead"],
    "steady": ["steady_states"],
    "estimators": ["default_readout", "drawn_errors"],
    "readout": ["tomography", "reconstruction"],
    "operators": ["autocorrelation", "otocs"],
    "limits": ["refusals"],
}
MODULES = {name: module for module, names in BENCHMARKS.items() for name in names}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help=f"any of {', '.join(MODULES)}")
    parser.add_argument("--save", action="store_true")
    arguments = parser.parse_args()
    for name in arguments.names or MODULES:
        rows, _, _ = alone(table, MODULES[name], name)
        print(name, *(" | ".join(map(str, row)) for row in rows), sep="\n    ", flush=True)
        if arguments.save:
            with (TABLES / f"{name}.csv").open("w", encoding="utf-8") as file:
                csv.writer(file, lineterminator="\n").writerows(rows)
