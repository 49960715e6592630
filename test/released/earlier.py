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
# What is left out besides the tests that use a private name: the start of its id, and the reason.
LEFT_OUT = {
    "test/test_package.py": "It checks the folders of its own release.",
    "test/released/": "Today's tests open the same stored files.",
    "test/stepping/test_techniques.py::test_couplings_between_all_pairs_fit_a_line": (
        "With no target, the route with fewer gates is taken, as the upgrade notes say."
    ),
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
        left_out = [f"--{'deselect' if '::' in each else 'ignore'}={each}" for each in LEFT_OUT]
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
