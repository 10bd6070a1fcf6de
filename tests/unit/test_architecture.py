import ast
import graphlib
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
from support.scenarios import ROOT

MAY_IMPORT = {
    "droopnet_core": set(),
    "droopnet_node": {"droopnet_core"},
    "droopnet_master": {"droopnet_core"},
    "droopnet_solver": {"droopnet_core"},
}
BUILD = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["tool"]["hatch"]["build"]
PACKAGES = [ROOT / place for place in BUILD["targets"]["wheel"]["packages"]]
MODULES = {
    ".".join(path.relative_to(package.parent).with_suffix("").parts).removesuffix(".__init__"): path
    for package in PACKAGES
    for path in package.rglob("*.py")
}


def imports_of(module):
    """Our modules that it imports: at its top, in functions, under TYPE_CHECKING or by `import_module`."""
    named = set()
    for node in ast.walk(ast.parse(MODULES[module].read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            named |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{module} has a relative import"
            members = [f"{node.module}.{alias.name}" for alias in node.names]
            named |= {member if member in MODULES else node.module for member in members}
        elif isinstance(node, ast.Call) and ast.unparse(node.func).endswith("import_module"):
            named |= {each.value for each in node.args if isinstance(each, ast.Constant)}
    return named & set(MODULES)


IMPORTS = {module: imports_of(module) for module in MODULES}


@pytest.mark.parametrize("package", MAY_IMPORT)
def test_imports_go_one_way(package):
    imported = {each for module in MODULES if module.startswith(package) for each in IMPORTS[module]}
    assert {each.partition(".")[0] for each in imported} - {package} == MAY_IMPORT[package]


def test_no_import_goes_in_a_circle():
    assert set(graphlib.TopologicalSorter(IMPORTS).static_order()) == set(MODULES)


def test_every_installed_name_starts_with_droopnet():
    assert all(package.name.startswith("droopnet") for package in PACKAGES)


def test_a_script_may_have_modules_named_like_our_folders():
    for name in ("node", "grid_solver", "clock_master"):
        Path(f"{name}.py").write_text("MINE = True\n")
    Path("study.py").write_text(
        "import node, droopnet\n"
        "result = droopnet.run('clock-drift', mode='embedded', overrides={'duration': 0.01})\n"
        "print(node.MINE, result.summary['status'])\n"
    )
    ran = subprocess.run([sys.executable, "study.py"], capture_output=True, text=True)
    assert ran.stdout.split() == ["True", "finished"], ran.stderr


def loaded_by(code):
    script = f"{code}; import sys; print(*sys.modules)"
    return set(
        subprocess.run(
            [sys.executable, "-c", script], capture_output=True, text=True, check=True
        ).stdout.split()
    )


HEAVY = {"scipy", "numba", "pyarrow", "matplotlib", "pydantic", "pandas", "rich", "aiohttp", "docker"}


def test_a_node_starts_light():
    modules = loaded_by(
        "from droopnet._cli import build_parser; build_parser(); from droopnet import Controller; "
        "import droopnet_node.service, droopnet._prepare.source"
    )
    assert "numpy" in modules
    assert not modules & HEAVY


def test_help_and_the_pytest_plugin_load_no_numpy():
    modules = loaded_by(
        "from droopnet._cli import build_parser; build_parser(); import droopnet._testing.pytest_plugin"
    )
    assert not modules & {"numpy", *HEAVY}


def test_every_public_name_loads():
    import droopnet

    assert all(callable(getattr(droopnet, name)) for name in droopnet.__all__)
