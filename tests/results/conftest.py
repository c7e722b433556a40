from tests.inputs.readers.conftest import as_large, read, read_local, read_spark, write

__all__ = ["as_large", "read", "read_local", "read_spark", "write"]
