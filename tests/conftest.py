import matplotlib
import pytest

matplotlib.use("Agg")


@pytest.fixture(autouse=True)
def close_figures():
    yield
    import matplotlib.pyplot as plt

    plt.close("all")


@pytest.fixture(scope="session")
def musa_fit():
    from priorzoo import data, inference, models

    return inference.fit(models.PowerLaw(), data.musa())
