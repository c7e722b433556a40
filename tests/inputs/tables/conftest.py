from tests.inputs.readers.conftest import read_local

__all__ = ["read_local"]
