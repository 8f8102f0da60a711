import equinox as eqx
import pytest

import mosquitojax as mj
from mosquitojax.core.summary import Summarised
from mosquitojax.reporting.formats.migrations import MIGRATIONS, Migration


class OldTrap(eqx.Module):
    site: str
    catch: int
    hours: float
    colour: str


class NewTrap(eqx.Module):
    site: str
    count: int
    days: float


class OldTraps(Summarised, list):
    pass


class NewTraps(Summarised, list):
    pass


CHANGES = {
    "renamed": {"catch": "count", "hours": "days", "colour": None},
    "converted": {"hours": lambda hours: hours / 24},
}
OLD, NEW = OldTrap("north", 7, 48.0, "black"), NewTrap("north", 7, 2.0)


@pytest.fixture
def reopened(tmp_path):
    def save_and_load(value):
        mj.save(value, tmp_path / "saved.json")
        return mj.load(tmp_path / "saved.json")

    return save_and_load


def test_classes_are_renamed_and_fields_renamed_dropped_and_converted(reopened, monkeypatch):
    monkeypatch.setitem(MIGRATIONS, "user.OldTrap", Migration("user.NewTrap", **CHANGES))
    monkeypatch.setitem(MIGRATIONS, "user.OldTraps", Migration("user.NewTraps"))
    traps = reopened({"traps": OldTraps([OLD])})["traps"]
    assert type(traps) is NewTraps and type(traps[0]) is NewTrap
    assert vars(traps[0]) == vars(NEW)


def test_a_row_leaves_a_file_of_today_as_it_is(reopened, monkeypatch):
    monkeypatch.setitem(MIGRATIONS, "user.NewTrap", Migration(**CHANGES))
    assert vars(reopened(NEW)) == vars(NEW)


def test_a_row_that_misses_a_field_is_refused(reopened, monkeypatch):
    row = Migration("user.NewTrap", {"catch": "count", "hours": "days"})
    monkeypatch.setitem(MIGRATIONS, "user.OldTrap", row)
    with pytest.raises(mj.MosquitoJaxError, match="differ in fields: colour"):
        reopened(OLD)
