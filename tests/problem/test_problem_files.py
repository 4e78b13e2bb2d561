import re

import pytest

from iwg_par import InputError, load
from iwg_par.problem.overrides import overridden
from iwg_par.problem.schema import parse_value, read_document

SPELLINGS = {
    "clean": lambda text: text,
    **{name: lambda text, name=name: text.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "cp1252")},
    "stray byte": lambda text: text.encode() + b"# \xb0\n",
    "CRLF": lambda text: text.replace("\n", "\r\n"),
    "upper case": lambda text: text.upper().replace("CÔTÉ", "côté"),
    "mixed case": lambda text: text.replace("[[material]]", "[[Material]]", 1).replace("level_set", "Level-Set"),
    "quoted numbers": lambda text: re.sub(r"= ([-\d.]+)\n", r'= "\1"\n', text),
    "typographic minus": lambda text: text.replace("-", "\u2212"),
    "typographic quotes": lambda text: re.sub('"(.*)"', "“\\1”", text).replace(" = ", "\u00a0= "),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_spellings_give_the_same_result(spelling, saved, layers):
    report = load(saved(SPELLINGS[spelling](layers))).solve().report
    assert report["boundary_flux"]["right"] == pytest.approx(5)
    assert report["materials"]["côté"]["area"] == pytest.approx(0.4)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("[mesh]", "[mseh]", "unknown key 'mseh'.*did you mean 'mesh'"),
        ("beta = 2", "betta = 2", r"'betta' in \[\[material\]\] 0; did you mean 'beta'"),
        ("dirichlet = 1", "robin = { coeficient = 1, value = 0 }", "did you mean 'coefficient'"),
        ("dirichlet = 1", "robin = { value = 0 }", "needs both"),
        ("dirichlet = 1", "dirichlet = 1\nneumann = 0", "exactly one"),
        ('"square"', '"sqare"', "did you mean 'square'"),
        ('"square"', "square", "line 3.*go in quotes"),
        ("n = 4", "n = 4\nN = 5", "stands twice"),
        ("n = 4", "n = 4.5", "whole number"),
        ("n = 4", 'n = 4\nfile = "a.msh"', "either read or generated"),
        ("n = 4", "n = 1e12", "too large for PETSc's"),
        ("a = 0.4", "a = 0,4", "line 7.*decimal comma"),
        ("a = 0.4", 'a = "0,4"', "parameters.a: at position 2.*decimal comma"),
        ("a = 0.4", "a = nan", "parameters.a is not finite"),
        ("# Wärme", "format_version = 2", "upgrade"),
        ("# Wärme", "```toml", "Markdown"),
        ('"rest"', '"côté"', "two materials are named"),
        ('"rest"', '""', "`name`.* is empty"),
        ('"rest"', '["rest"]', "must be text"),
        ('level_set = "x - a"', "", "only the last claims the rest"),
        ('level_set = "x - a"', 'outline = "C:\\Users\\a.csv"', "write paths with /"),
        ("beta = 3", 'beta = 3\nlevel_set = "y"', "is the last"),
        ("beta = 3", "", "material 'rest' needs `beta`"),
        ("beta = 3", "beta = true", "cannot be true or false"),
        ("beta = 3", 'beta = "0.8 - x"', r"material 'rest': beta must be positive.* at \(0.[89]"),
        ("beta = 2", "beta = [[1, 2], [2, 1]]", "'côté': beta must be symmetric positive definite"),
        ("beta = 3", 'beta = 3\nsource = "sqrt(y - 0.2)"', r"'rest': source is not finite at \(.*, 0.[01]"),
        ("dirichlet = -1", 'dirichlet = "1 / (x - 1)"', r"dirichlet is not finite at \(1, .*material 'rest'"),
        ('"left"', '"x > 2"', "selects no boundary edge; the names are left, right, bottom, top"),
        ('"left"', '"lefft"', "did you mean 'left'"),
    ],
)
def test_bad_files_name_the_cause(old, new, cause, saved, layers):
    with pytest.raises(InputError, match=cause):
        load(saved(layers.replace(old, new))).solve()


def test_a_mesh_beyond_memory_is_refused(saved, monkeypatch):
    monkeypatch.setattr("iwg_par.parallel.capacity.memory_of_this_machine", lambda: 10**7)
    with pytest.raises(InputError, match="GB of memory"):
        load(saved(), {"mesh.n": 300}).solve()


def test_missing_truncated_and_binary_files(saved, layers):
    for name, cause in (("no.toml", "cannot read no.toml"), ("a" * 300, "cannot read"), ("inclusio", "'inclusion'")):
        with pytest.raises(InputError, match=cause):
            load(name)
    for content, cause in (
        (layers[: layers.index("x - a")], "truncated"),
        (layers.encode("utf-16")[:-1], "truncated"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + bytes(range(200)), "is an image, not a problem file"),
        (b"\x89HDF\r\n\x1a\n\0\0\0\r" + bytes(range(200)), "is an image, not a problem file"),
        (b"\x7fELF\2\1\1\0\0\0\0\r" + bytes(range(200)), "not a text file"),
        ("", r"\[mesh\] needs"),
    ):
        with pytest.raises(InputError, match=cause):
            load(saved(content))


WRONG = [
    *[
        "true",
        '""',
        '"?"',
        "nan",
        "-inf",
        "[]",
        "[[]]",
        "[[1,2],3]",
        '["?"]',
        "{}",
        "{a=1}",
        "[{}]",
        "2020-01-01",
        '"\\u0000"',
        '"~nobody-here/a.msh"',
    ],
    "0x" + "f" * 5000,
    "[" * 200 + "]" * 200,
    "{" + "a." * 1500 + "a=1}",
]
KEYS = [
    *["mesh", "parameters", "shapes", "material", "boundary", "method", "solver", "output", "format_version"],
    *(f"mesh.{key}" for key in ("kind", "n", "box", "seed", "file")),
    *(f"material.0.{key}" for key in ("name", "beta", "source", "exact", "value_jump", "flux_jump", "level_set")),
    *(f"material.0.{key}" for key in ("region", "outline", "discs", "image", "threshold", "inside")),
    *(f"boundary.0.{key}" for key in ("where", "dirichlet", "neumann", "robin", "robin.value")),
    *["parameters.a", "method.scheme", "solver.rtol", "solver.max_iterations", "output.probes"],
]


@pytest.mark.parametrize("key", KEYS)
def test_wrong_types_get_one_line(key, saved):
    case, messages = load(saved()), []
    for text in WRONG:
        try:
            case.with_values({key: parse_value(text)}).solve()
        except InputError as error:
            messages.append(str(error))
    assert len(messages) >= len(WRONG) - 2  # such as an empty table, or "?" as a name
    assert not any("\n" in message for message in messages)


@pytest.mark.parametrize(
    ("overrides", "flux"),
    [
        ({"parameters.a": 0.7}, 2 / (0.7 / 2 + 0.3 / 3)),
        ({"Parameters.A": "7 / 10"}, 2 / (0.7 / 2 + 0.3 / 3)),
        ({"material.rest.beta": 1}, 2.5),
        ({"material[1].beta": [[1, 0], [0, 9]]}, 2.5),
        ({"material.1.name": "steel 1.4", "material.steel 1.4.beta": 1}, 2.5),
        ({"material.1.beta": lambda x, y: 1 + 0 * x}, 2.5),
        ({"boundary.left.dirichlet": 3}, 10),
        ({"boundary.0.neumann": 7}, 7),
        ({"boundary.right.robin": {"coefficient": 1, "value": -1}, "boundary.right.robin.coefficient": 10}, 4),
        ({"mesh.box": [[0, 0], [1, 3]], "mesh.kind": "triangle", "mesh.n": [3, 2]}, 15),
        ({"material": {"beta": 4}}, 8),
    ],
)
def test_overrides(overrides, flux, saved):
    assert load(saved(), overrides).solve().report["boundary_flux"]["right"] == pytest.approx(flux)


def test_overrides_of_settings_reach_the_report(saved):
    overrides = {"method.scheme": "Published", "solver.rtol": "1e-9", "output.probes": [["a / 4", 0.5]]}
    report = load(saved(), overrides | {"parameters.a": 0.5}).solve().report
    assert (report["problem"]["method"]["scheme"], report["problem"]["solver"]["rtol"]) == ("published", 1e-9)
    assert report["probes"] == pytest.approx([1 - 4.8 / 2 * 0.125])


@pytest.mark.parametrize(
    ("key", "cause"),
    [
        ("parameters.aa", "unknown parameter 'aa'; did you mean 'a'"),
        ("material.rst.beta", "did you mean 'rest'"),
        ("material.2.beta", "unknown material '2'"),
        ("mesh.m", "unknown key 'm'"),
        ("shapes.a.image", "the problem has none"),
        ("material.beta", "keys look like"),
        ("mesh.n.x", "keys look like"),
    ],
)
def test_unknown_override_keys(key, cause, saved):
    with pytest.raises(InputError, match=f"cannot set {key}: .*{cause}"):
        load(saved(), {key: 1})


def test_overriding_a_parameter_of_a_file_that_has_none(saved):
    with pytest.raises(InputError, match="unknown parameter 'r'; the problem has none"):
        load(saved("[mesh]\nn = 2\n[[material]]\nbeta = 1"), {"parameters.r": 1})


def test_overriding_leaves_the_original(saved):
    document = read_document(saved())
    overridden(document, "material.0.beta", 9)
    overridden(document, "parameters.a", 9)
    assert document == read_document(saved())
