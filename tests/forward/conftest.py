import numpy as np
import pytest

from cisar_core.forward import preparation, scene
from cisar_core.forward.gas_depths import depths_in_bands


def replace_gases(monkeypatch, depths):
    for module in (scene, preparation):
        monkeypatch.setattr(module, "depths_in_bands", depths)
    # Compiled, it would keep the real gases.
    monkeypatch.setattr(preparation, "incoming_flux", preparation.incoming_flux.py_func)


@pytest.fixture
def grey_gases(monkeypatch):
    """Gas depths that do not change with the path, so that one atmosphere serves every direction."""

    def depths(tables, which, air_mass, air):
        return depths_in_bands(tables, which, np.full_like(air_mass, 3.0), air)

    replace_gases(monkeypatch, depths)


@pytest.fixture
def no_gases(monkeypatch):
    replace_gases(monkeypatch, lambda tables, which, *_: np.zeros((3, *which.shape)))
