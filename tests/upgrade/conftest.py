from tests.records.conftest import unbooted

__all__ = ["unbooted"]
