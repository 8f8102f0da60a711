import numpy as np
import pytest

from mosquitojax.runtime import programs


@pytest.mark.quick
def test_the_programs_unused_for_longest_are_forgotten(monkeypatch, compilations):
    monkeypatch.setattr(programs, "_programs", {})
    monkeypatch.setattr(programs, "_CAPACITY", 12 * programs._LEAST_SIZE)
    monkeypatch.setattr(programs.gc, "collect", lambda: None)
    compiled = programs.jit(lambda values: values.sum())

    def total(values):
        return float(compiled(values))  # Comparing a JAX array would compile one more program.

    for length in range(2, 30):
        assert total(np.ones(length)) == length and total(np.ones(1)) == 1
    assert len(programs._programs) <= 12 and len(compilations) == 29
    assert total(np.ones(29)) == 29 and len(compilations) == 29
    assert total(np.ones(2)) == 2 and len(compilations) == 30
