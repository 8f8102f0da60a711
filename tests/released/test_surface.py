"""A program or a command written for a release keeps working. Each JSON file records one."""

import dataclasses
import importlib.util
import json
from pathlib import Path

import pytest

from mosquitojax.core.errors import MosquitoJaxError
from mosquitojax.reporting.formats.encoding import decode
from mosquitojax.reporting.formats.migrations import MIGRATIONS

pytestmark = pytest.mark.quick

FOLDER = Path(__file__).parent
_spec = importlib.util.spec_from_file_location("surface", FOLDER / "surface.py")
surface = importlib.util.module_from_spec(_spec)
_spec.loader.exec_module(surface)

POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")


@pytest.fixture(params=sorted(FOLDER.glob("*.json")), ids=lambda path: path.stem)
def release(request):
    return json.loads(request.param.read_text(encoding="utf-8"))


def broken_arguments(old, new):
    """How a call that suited the arguments `old` could fail or change under `new`."""
    now = {name: (place, kind, default) for place, (name, kind, default) in enumerate(new)}
    for place, (name, kind, default) in enumerate(old):
        if kind.startswith("VAR_"):
            if kind not in [kind for _, kind, _ in new]:
                yield f"no longer takes *{name}"
        elif name not in now:
            yield f"lost {name}"
        elif kind in POSITIONAL and now[name][:2] not in ((place, kind), (place, POSITIONAL[1])):
            yield f"moved {name}"
        elif default is not None and default != now[name][2]:
            yield f"changed the default of {name}"
    for name, kind, default in new:
        if default is None and not kind.startswith("VAR_") and name not in [one[0] for one in old]:
            yield f"now requires {name}"


def broken_members(old, cls):
    new = surface.members_of(cls)
    for name, arguments in old.items():
        if name not in new or (arguments is None) != (new[name] is None):
            yield f"lost {name}"
        elif arguments is not None:
            yield from (f"{name} {how}" for how in broken_arguments(arguments, new[name]))


def test_every_name_keeps_its_arguments_and_attributes(release):
    broken = []
    for path, old in release["names"].items():
        item = surface.resolved(path)
        if "members" in old:
            broken += [f"{path} {how}" for how in broken_members(old["members"], item)]
        if "arguments" in old:
            new = surface.arguments_of(item.__init__ if isinstance(item, type) else item)
            broken += [f"{path} {how}" for how in broken_arguments(old["arguments"], new)]
    assert len(release["names"]) > 100 and broken == []


def test_every_result_keeps_its_attributes(release):
    classes = surface.own_classes()
    broken = [
        f"{name} {how}"
        for name, old in release["results"].items()
        for how in broken_members(old, classes[name])
    ]
    assert len(release["results"]) > 20 and broken == []


def test_every_saved_class_still_loads(release, monkeypatch):
    """A failure here asks for a row in `MIGRATIONS`, or for a default for a new field."""
    for name, row in MIGRATIONS.items():  # No values are recorded, so none can be converted.
        monkeypatch.setitem(MIGRATIONS, name, dataclasses.replace(row, converted={}))
    broken = []
    for name, fields in release["saved_fields"].items():
        saved = {"type": "object", "class": f"mosquitojax.{name}", "fields": dict.fromkeys(fields)}
        try:
            decode(saved)
        except (KeyError, MosquitoJaxError) as error:
            broken.append(f"{name}: {error!r}")
        except TypeError as error:  # The fields fit, but a base class cannot be built.
            assert "abstract" in str(error), name
    assert len(release["saved_fields"]) > 40 and broken == []


def test_no_migration_would_change_a_file_of_today():
    classes = {f"mosquitojax.{name}": cls for name, cls in surface.own_classes().items()}
    for name, row in MIGRATIONS.items():
        assert (row.now or name) in classes and (row.now is None or name not in classes), name
        assert all(row.renamed.get(field) for field in row.converted), name
        if row.now is None:
            assert not row.renamed.keys() & {f.name for f in dataclasses.fields(classes[name])}


def test_every_command_keeps_its_flags(release):
    now = surface.commands()
    for command, flags in release["commands"].items():
        for flag, old in flags.items():
            new = now[command][flag]
            assert (new["switch"], new["default"]) == (old["switch"], old["default"]), flag
            assert new["repeats"] >= old["repeats"] and new["required"] <= old["required"], flag
        assert [
            flag for flag in now[command].keys() - flags if now[command][flag]["required"]
        ] == []


@pytest.mark.parametrize(
    ("changed", "complaint"),
    [
        (lambda a, b=1, *, c=2, d=3: 0, []),
        (lambda a, b=1, c=2: 0, []),
        (lambda a, *, b=1, c=2: 0, ["moved b"]),
        (lambda a, d=0, b=1, *, c=2: 0, ["moved b"]),
        (lambda a, b=1: 0, ["lost c"]),
        (lambda a, b=5, *, c=2: 0, ["changed the default of b"]),
        (lambda a, b=1, *, c=2, d: 0, ["now requires d"]),
    ],
)
def test_the_check_tells_a_break_from_an_addition(changed, complaint):
    old = surface.arguments_of(lambda a, b=1, *, c=2: 0)
    assert list(broken_arguments(old, surface.arguments_of(changed))) == complaint
