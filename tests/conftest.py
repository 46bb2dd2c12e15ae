import matplotlib
import pytest

from tests.helpers import TOY

matplotlib.use("Agg")


@pytest.fixture(scope="session")
def toy(tmp_path_factory):
    path = tmp_path_factory.mktemp("scenarios") / "toy.toml"
    path.write_text(TOY)
    return path
