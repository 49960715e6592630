"""Runs the examples of earlier releases, and their tests of public names, on today's code.

Each release is taken from git's history. Any other argument goes to pytest, and a path is one in
that release:

    python -m test.released.earlier --release 0.2.0 test/test_examples.py -k one_spin
"""

import argparse
import ast
import io
import subprocess
import sys
import tempfile
import zipfile
from pathlib import Path

import qiskit_vonneumann

PACKAGE = qiskit_vonneumann.__name__
COMMITS = {"0.1.0": "44c7d41", "0.2.0": "9d6e4a9", "0.3.0": "d1e2c93"}
# The files that are left out besides the tests that use a private name, and the reason.
LEFT_OUT = {
    "test/test_package.py": "It checks the folders of its own release.",
    "test/released/": "Today's tests open the same stored files.",
}
_NO_LONGER_ON_A_LINE = {
    "With no target, the route with fewer gates is taken, as the upgrade notes say.": [
        "stepping/test_techniques.py::test_couplings_between_all_pairs_fit_a_line",
    ],
}
# The tests of one release that assert what a later one changed on purpose, by the reason.
SUPERSEDED = {
    "0.1.0": {
        "The input was refused, and is now served.": [
            "evolvers/test_general_basis.py::test_bad_qudit_problems_are_refused[hamiltonian2-",
            "evolvers/test_lindblad.py::test_bad_jumps_are_refused_by_name[jumps6-",
            "problem/test_bad_input.py::test_bad_problems_are_refused_before_anything_runs"
            "[changes9-",
            "problem/test_bad_input.py::test_bad_problems_are_refused_before_anything_runs"
            "[changes15-",
            "problem/test_bad_input.py::test_bad_settings_are_refused_by_name"
            "[VonNeumannEvolution-product_formula-",
        ],
        "It pins a kind of circuit that a cheaper one has replaced.": [
            "evolvers/test_lindblad.py::test_five_spins_use_local_channels_and_one_extra_qubit",
            "stepping/test_tolerance.py::test_driven_chain_meets_its_tolerance_in_at_most_750_cx",
        ],
        "It expects a warning that the defaults no longer need. Later tests still ask for it.": [
            "evolvers/test_operator_evolution.py::test_device_gets_ordinary_circuits",
            "primitives/test_reconstruction.py::test_too_few_shots_are_reported_with_the_number",
        ],
        "It bounds an error bar that left out the calibration's noise and the bias.": [
            "primitives/test_samplers.py::test_readout_error_and_lost_signal_are_corrected",
        ],
    },
    "0.2.0": {
        "The input was refused, and is now served.": [
            "test_limits.py::test_way_out_works_when_followed[CHANNEL_QUBITS]",
        ],
        **_NO_LONGER_ON_A_LINE,
    },
    "0.3.0": _NO_LONGER_ON_A_LINE,
}


def private_imports(statement, gone):
    """The names that an import takes from inside the package, or from what has been removed."""
    is_from = isinstance(statement, ast.ImportFrom)
    module = (statement.module or "") if is_from else ""
    for alias in statement.names:
        path = f"{module}.{alias.name}".lstrip(".")
        is_inside = path.startswith(f"{PACKAGE}.")
        is_public = path.removeprefix(f"{PACKAGE}.") in qiskit_vonneumann.__all__
        if (is_inside and not is_public) or (is_from and statement.level and alias.name in gone):
            yield alias


def is_private(node, names):
    """Whether a node uses one of the names, a private attribute, or a path into the package."""
    if isinstance(node, ast.Import | ast.ImportFrom):
        return any(private_imports(node, names))
    if isinstance(node, ast.Constant):
        return str(node.value).startswith(f"{PACKAGE}.")
    if isinstance(node, ast.Call) and getattr(node.func, "attr", None) == "usefixtures":
        return any(fixture.value in names for fixture in node.args)
    if isinstance(node, ast.Attribute):
        is_own = getattr(node.value, "id", None) == "self" or node.attr.endswith("__")
        return node.attr.startswith("_") and not is_own and node.attr not in ("_asdict", "_replace")
    return getattr(node, "id", getattr(node, "arg", None)) in names


def defined(statement):
    if isinstance(statement, ast.FunctionDef | ast.ClassDef):
        return {statement.name}
    names = (node for node in ast.walk(statement) if isinstance(node, ast.Name))
    return {name.id for name in names if isinstance(name.ctx, ast.Store)}


def keep_public(path, gone):
    """Remove from a file whatever rests on a private name, and return the names removed."""
    tree, names = ast.parse(path.read_text("utf-8")), set()
    imports = [s for s in tree.body if isinstance(s, ast.Import | ast.ImportFrom)]
    for statement in imports:
        for alias in list(private_imports(statement, gone)):
            names.add(alias.asname or alias.name)
            statement.names.remove(alias)
    tree.body = [s for s in tree.body if s not in imports or s.names]
    while private := [s for s in tree.body if any(is_private(n, names) for n in ast.walk(s))]:
        tree.body = [statement for statement in tree.body if statement not in private]
        names.update(*map(defined, private))
    if names:
        path.write_text(ast.unparse(tree), "utf-8")
    return names


def run(release, arguments):
    """Pytest's exit code for one release."""
    wanted = ["test", "docs", "README.md", "pyproject.toml"]
    command = ["git", "archive", "--format=zip", COMMITS[release], *wanted]
    archive = subprocess.check_output(command, cwd=Path(__file__).parents[2])
    with tempfile.TemporaryDirectory() as folder:
        zipfile.ZipFile(io.BytesIO(archive)).extractall(folder)
        tests, gone = Path(folder, "test"), set()
        for path in sorted(tests.glob("*.py")):
            if not path.name.startswith("test_"):
                gone |= keep_public(path, gone)
        removed = [n for path in tests.rglob("test_*.py") for n in keep_public(path, gone)]
        count = sum(name.startswith("test_") for name in removed)
        print(f"Release {release}, less {count} tests that use private names:", flush=True)
        left_out = [f"--ignore={path}" for path in LEFT_OUT]
        for starts in SUPERSEDED[release].values():
            left_out += [f"--deselect=test/{start}" for start in starts]
        return subprocess.call([sys.executable, "-m", "pytest", *left_out, *arguments], cwd=folder)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, allow_abbrev=False)
    parser.add_argument("--release", action="append", choices=COMMITS, help="all by default")
    chosen, others = parser.parse_known_args()
    codes = {release: run(release, others) for release in chosen.release or COMMITS}
    # Pytest's code 5 says that nothing was selected, as is right for a test that came later.
    failed = [release for release, code in codes.items() if code not in (0, 5)]
    if failed or 0 not in codes.values():
        sys.exit(f"Failed: {', '.join(failed) or 'no test was selected'}")
