"""The package as a whole: its names, layers, help, types and imports."""

import ast
import importlib
import inspect
import pkgutil
import re
import subprocess
import sys
import warnings
from pathlib import Path

import pandas as pd
import pytest

import pdcombine
from pdcombine.diagnostics import Diagnostic, Severity
from pdcombine.engine.options import DecorrelateOptions, Options
from pdcombine.methods import METHODS

SOURCE = Path(pdcombine.__file__).parent
LAYERS = [
    *("errors", "numerics", "diagnostics", "workers", "parallel", "methods", "columns", "genomics", "io", "frames"),
    *("ld", "gene_sets", "engine", "plot", "accessor", "dask", "__init__"),
]
MATHEMATICS = {
    "numerics": "*",
    "methods": "*",
    "ld": "matrix genotypes user_matrix regularisation decorrelation mismatch conditional_analysis correlated_null "
    "monte_carlo importance_sampling union_estimator group gwas_samples least_squares adjustment",
    "gene_sets": "regression membership robust coexpression competitive_test",
}


def python(script):
    return subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=False)


def test_no_layer_imports_one_above_it():
    for path in SOURCE.rglob("*.py"):
        parts = path.relative_to(SOURCE).with_suffix("").parts
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.level == len(parts):
                for name in [node.module.split(".")[0]] if node.module else [each.name for each in node.names]:
                    assert LAYERS.index(name) < LAYERS.index(parts[0]), f"{path} imports {name}"


def test_the_mathematics_needs_no_pandas():
    paths = [
        path
        for layer, names in MATHEMATICS.items()
        for name in names.split()
        for path in SOURCE.glob(f"{layer}/{name}.py")
    ]
    assert len(paths) > 30
    assert [path for path in paths if "import pandas" in code_of(path)] == []


def code_of(path):
    return "\n".join(line for line in path.read_text(encoding="utf-8").splitlines() if ">>>" not in line)


def test_no_module_uses_a_private_name_of_another():
    def private(name):
        return name.startswith("_") and not name.endswith("__")

    defined, used = {}, {}
    for path in SOURCE.rglob("*.py"):
        nodes = list(ast.walk(ast.parse(path.read_text(encoding="utf-8"))))
        attributes = [node for node in nodes if isinstance(node, ast.Attribute)]
        defined[path] = {node.name for node in nodes if isinstance(node, ast.FunctionDef | ast.ClassDef)}
        defined[path] |= {node.attr for node in attributes if isinstance(node.ctx, ast.Store)}
        defined[path] |= {node.id for node in nodes if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store)}
        used[path] = {node.attr for node in attributes}
        used[path] |= {each.name for node in nodes if isinstance(node, ast.ImportFrom) for each in node.names}
    ours = set(filter(private, set().union(*defined.values())))
    assert {path.name: names for path in used if (names := used[path] & ours - defined[path])} == {}


def all_notes():
    modules = (importlib.import_module(each.name) for each in pkgutil.walk_packages(pdcombine.__path__, "pdcombine."))
    found = {each for module in modules for each in vars(module).values() if isinstance(each, Diagnostic)}
    return [each for each in found if each.severity <= Severity.NOTE]


def test_each_note_has_its_own_code():
    assert len({note.code for note in all_notes()}) == len(all_notes())


def test_the_manual_lists_every_note_and_no_other():
    rows = (Path(__file__).parents[1] / "docs/notes.md").read_text(encoding="utf-8").splitlines()
    openings = [each for row in rows if row.startswith("| `") for each in re.findall("`(.*?)`", row.split(" | ")[0])]
    texts = [note.text for note in all_notes()]
    assert [text for text in texts if not text.startswith(tuple(openings))] == [], "add a row to docs/notes.md"
    assert [each for each in openings if not any(text.startswith(each) for text in texts)] == []


def test_importing_loads_nothing_heavy():
    heavy = {"statsmodels", "scipy.stats", "scipy.special", "matplotlib", "dask", "pgenlib", "tqdm"}
    assert python(f"import sys, pdcombine; print(sorted({heavy} & sys.modules.keys()))").stdout == "[]\n"


@pytest.mark.parametrize("method", METHODS)
def test_help_is_complete(method):
    text = getattr(pd.DataFrame().pcomb, method).__doc__
    assert "Assumes" in text
    assert ">>> " in text
    assert text.partition("References\n----------\n")[2].strip()
    headings = [name for line in text.splitlines() if " : " in line for name in line.split(" : ")[0].split(", ")]
    own = getattr(pd.DataFrame.pcomb, method).__annotations__.keys() - {"options", "return"}
    assert ("n_tests" in headings) == METHODS[method].takes_n_tests
    assert own | Options.__optional_keys__ - {"n_tests"} <= set(headings)


@pytest.mark.parametrize("name", [*METHODS, "combine", "transform", "explain", "decorrelate", "signals"])
def test_signatures_list_the_options_with_the_usual_ones_first(name):
    rows = pd.DataFrame({"gene": "A", "snp": ["a", "b"], "z": [1.0, 2.0]})
    call = getattr(rows.groupby("gene").pcomb, name)
    signature = inspect.signature(call)
    shared = [each for each in signature.parameters if each in Options.__optional_keys__]
    assert shared[:2] == ["p", "ld"]
    assert set(shared) >= DecorrelateOptions.__optional_keys__
    assert "<class" not in str(signature)

    # Each default that is shown is the real one.
    arguments = ["art"] if "method" in signature.parameters else []
    ld = {"ld": pd.DataFrame([[1, 0.5], [0.5, 1]], ["a", "b"], ["a", "b"])}
    bound = signature.bind(*arguments, **ld)
    bound.apply_defaults()
    assert call(*bound.args, **bound.kwargs).equals(call(*arguments, **ld))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("module", "call"),
    [
        ("pgenlib", "pdcombine.Panel.from_plink(prefix)"),
        ("matplotlib", "pandas.Series([0.5]).pcomb.plot.qq()"),
        ("dask", "import pdcombine.dask"),
    ],
)
def test_a_missing_extra_gives_its_command(module, call, tmp_path):
    for suffix in "pgen", "pvar", "psam":
        (tmp_path / f"x.{suffix}").touch()
    done = python(f"import sys, pandas, pdcombine; sys.modules[{module!r}] = None; prefix = r'{tmp_path}/x'; {call}")
    assert f'python -m pip install "{module}' in done.stderr


@pytest.mark.slow
def test_mypy_catches_wrong_arguments(tmp_path):
    api = pytest.importorskip("mypy.api")
    calls = ["'art', k=5, nan_policy='omit'", "'arts'", "'art', k='5'", "'art', nan_polcy='omit'", "'arta', rule='any'"]
    (tmp_path / "use.py").write_text("import pdcombine\n" + "".join(f"pdcombine.combine([0.1], {c})\n" for c in calls))
    report, _, _ = api.run([str(tmp_path / "use.py"), "--config-file=", f"--cache-dir={tmp_path}"])
    assert {line.split("use.py:")[1][0] for line in report.splitlines() if "error:" in line} == set("3456")


def test_false_warnings_of_matmul_are_hidden_on_macos_alone(monkeypatch):
    for platform, shown in ("linux", 1), ("darwin", 0):
        monkeypatch.setattr("sys.platform", platform)
        with warnings.catch_warnings(record=True, action="always") as caught:
            pdcombine.numerics.silence_false_matmul_warnings()
            warnings.warn_explicit("overflow encountered in matmul", RuntimeWarning, "x.py", 1, "pdcombine.ld.matrix")
        assert len(caught) == shown
