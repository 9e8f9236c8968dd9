"""Where compiled kernels are kept, and when they go stale. Nothing here compiles."""

import ast
import os
import shutil
import tempfile

import pytest

from cisar_core.kernels import compiler

find_folder = compiler.cache_folder.__wrapped__
PACKAGE = compiler.PACKAGE
DECORATORS = ("kernel", "outermost_kernel", "inlined", "subroutine", "in_place", "in_kernels")


def kernel_sources():
    """The modules that define a kernel or a part of one, and those from which these take a name."""
    sources = set((PACKAGE / "kernels").glob("*.py"))
    for path in PACKAGE.rglob("*.py"):
        nodes = ast.parse(path.read_text(encoding="utf-8")).body
        functions = [node for node in nodes if isinstance(node, ast.FunctionDef)]
        compiled = [
            f for f in functions if any(ast.unparse(d).startswith(DECORATORS) for d in f.decorator_list)
        ]
        used = {
            node.id
            for f in compiled
            for part in f.body
            for node in ast.walk(part)
            if isinstance(node, ast.Name)
        }
        sources |= {path} if compiled else set()
        for node in nodes:
            if isinstance(node, ast.ImportFrom) and node.module.startswith("cisar_core"):
                module = PACKAGE.parent.joinpath(*node.module.split("."))
                names = used & {alias.name for alias in node.names}
                sources |= {
                    (module / name if module.is_dir() else module).with_suffix(".py") for name in names
                }
    return sorted(path.relative_to(PACKAGE) for path in sources)


@pytest.fixture
def places(tmp_path, monkeypatch):
    """The three folders in the order in which they are tried."""
    chosen, user, temporary = tmp_path / "chosen", tmp_path / "user", tmp_path / "temporary"
    monkeypatch.setenv("CISAR_CACHE_DIR", str(chosen))
    monkeypatch.setattr(compiler.platformdirs, "user_cache_dir", lambda name: str(user))
    monkeypatch.setattr(tempfile, "tempdir", str(temporary))
    return chosen, user, temporary


def block(*folders):
    """A file in a folder's place stops even root, whom permissions do not."""
    for folder in folders:
        folder.touch()


@pytest.mark.parametrize("blocked", [0, 1, 2])
def test_the_first_writable_folder_is_taken(places, blocked):
    block(*places[:blocked])
    places[2].mkdir()
    folder = find_folder()
    assert folder.is_dir()
    assert folder.is_relative_to(places[blocked])


def test_with_nowhere_to_write_kernels_still_compile(places, monkeypatch):
    block(*places)
    assert find_folder() is None
    monkeypatch.setattr(compiler, "cache_folder", find_folder)
    assert compiler.kernel(lambda x: x).stats.cache_path is None


def test_a_temporary_folder_that_others_can_write_is_not_used(places):
    block(*places[:2])
    folder = places[2] / f"cisar-{os.getuid()}"
    folder.mkdir(parents=True)
    folder.chmod(0o777)
    assert find_folder() is None


def test_kernels_are_kept_in_that_folder():
    from cisar_core.forward.samples import simulated

    assert simulated.stats.cache_path == str(compiler.cache_folder() / "forward")  # wherever the package lies


def test_the_key_follows_every_kernel_source_and_nothing_else(places, tmp_path, monkeypatch):
    original = find_folder()
    copy = shutil.copytree(PACKAGE, tmp_path / "copy", ignore=shutil.ignore_patterns("data", "__pycache__"))
    monkeypatch.setattr(compiler, "PACKAGE", copy)

    def after_editing(source):
        with (copy / source).open("a") as file:
            file.write("# edited\n")
        return find_folder()

    assert after_editing("retrieval.py") == original
    sources, seen = kernel_sources(), {original}
    assert {"solver", "quadrature", "layout", "rpv", "small_matrices"} <= {path.stem for path in sources}
    for source in sources:
        folder = after_editing(source)
        assert folder not in seen, source
        seen.add(folder)
    for versioned in (compiler.numba, compiler):
        monkeypatch.setattr(versioned, "__version__", "0")
        assert find_folder() not in seen
        seen.add(find_folder())
