"""The default method's tuned numbers stand in `cisar_core/tuning.py` alone, each marked and each used."""

import ast
import re
from pathlib import Path

import pytest

from cisar_core import tuning

CORE = Path(tuning.__file__).parent
METHOD = [*sorted((CORE / "inversion/default").glob("*.py")), CORE / "observations/screening.py"]
MARK = re.compile(r"\[(chosen|cited: [^]]+|measured: ([\w.]+))\]")
# Minutes in a day, half a turn, and a thick slab's coefficient.
OF_UNITS_AND_FORMULAS = {1440, 180, 1.07}
GUARD = 1e-6  # or less: against a division by zero


def stray_numbers(source):
    """But for halves, small whole numbers, the members of enumerations and the sizes of caches."""
    tree = ast.parse(source)
    names = [
        node
        for node in ast.walk(tree)
        if (isinstance(node, ast.ClassDef) and "IntEnum" in map(ast.unparse, node.bases))
        or (isinstance(node, ast.keyword) and node.arg == "maxsize")
    ]
    exempt = {id(part) for node in names for part in ast.walk(node)}
    return [
        node.value
        for node in ast.walk(tree)
        if isinstance(node, ast.Constant) and type(node.value) in (int, float) and id(node) not in exempt
        if node.value > GUARD and node.value not in (0.5, 1, *OF_UNITS_AND_FORMULAS)
        if not (isinstance(node.value, int) and node.value <= 7)
    ]


def unmarked(source):
    """The assignments of numbers with no mark on their line, in the comment above, or in their heading."""
    found = []
    for section in source.split("\n\n"):
        lines, comment = section.splitlines(), ""
        if re.fullmatch(r"# .*All \[chosen\]\.", lines[0]):
            continue
        for line in lines:
            if re.match(r"[A-Z_, ]+ = [^#]*\d", line) and not MARK.search(comment + line):
                found.append(line.partition(" =")[0])
            comment = comment + line if line.startswith("#") else ""
    return found


@pytest.mark.parametrize("path", METHOD, ids=lambda path: path.stem)
def test_no_tuned_number_stands_in_the_methods_code(path):
    assert stray_numbers(path.read_text(encoding="utf-8")) == []


def test_each_number_is_marked_and_its_program_exists():
    source = Path(tuning.__file__).read_text(encoding="utf-8")
    assert unmarked(source) == []
    programs = {program for _, program in MARK.findall(source) if program}
    assert programs and all((CORE.parent / f"{name.replace('.', '/')}.py").exists() for name in programs)


def test_each_number_is_used():
    code = "".join(path.read_text(encoding="utf-8") for path in CORE.rglob("*.py"))
    used = set(re.findall(r"tuning(?:\.| import )([A-Z_]+)", code))
    assert {name for name in vars(tuning) if name.isupper()} <= used


def test_the_checks_notice_a_slip():
    assert stray_numbers("def step(x):\n    return min(x / 2, 0.7) + 1e-9") == [0.7]
    assert unmarked("# Land\n# [chosen] A slope.\nSLOPE = 0.03\nLEVEL = 0.2  # of the land") == ["LEVEL"]


def test_the_former_import_path_works():
    from cisar_core.inversion.default.tuning import VERTICES

    assert VERTICES is tuning.VERTICES
