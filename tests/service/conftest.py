import pytest

from edge.config import load_config


@pytest.fixture
def load(tmp_path):
    def load(text):
        (tmp_path / "c.toml").write_text(text, "utf-8")
        return load_config(tmp_path / "c.toml")

    return load
