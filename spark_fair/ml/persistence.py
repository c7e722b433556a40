"""A saved model: Spark's `metadata/` with the params, beside the `model.json` that the command line uses."""

import os
from typing import Any

from pyspark.errors import AnalysisException
from pyspark.ml.util import DefaultParamsReader, DefaultParamsWriter, MLReader
from pyspark.sql import SparkSession

from spark_fair.engines import private
from spark_fair.engines.adapter import adapter_of
from spark_fair.errors import InputError
from spark_fair.model import Model
from spark_fair.storage.hadoop_location import HadoopLocation
from spark_fair.storage.locating import literal, locate
from spark_fair.storage.model_format import (
    MODEL_FILE,
    model_from_json,
    model_to_json,
    newest_in,
    read_model,
    write_model,
)


class ParamsWriter(DefaultParamsWriter):
    """Saves the params of a stage. Unlike Spark's own writer, it also works with no JVM in this process."""

    def save(self, path: str | os.PathLike[str]) -> None:
        path = os.fspath(path)
        folder = _folder(path, self.sparkSession)
        if self.shouldOverwrite:
            folder.clear(self)
        elif folder.exists():
            raise InputError(f"{path} already exists. To replace it, use write().overwrite().save(path).")
        self.saveImpl(path)

    def saveImpl(self, path: str) -> None:
        DefaultParamsWriter.saveMetadata(self.instance, path, adapter_of(self.sparkSession).ml_context)


class ModelWriter(ParamsWriter):
    """Saves the params and then the model, so that a save that is cut short does not load."""

    def __init__(self, instance: Any, model: Model) -> None:
        super().__init__(instance)
        self._model = model

    def saveImpl(self, path: str) -> None:
        super().saveImpl(path)
        _folder(path, self.sparkSession).write_model(self._model)


class ParamsReader(MLReader):
    """Loads a stage of the class `kind` from its params."""

    def __init__(self, kind: type) -> None:
        super().__init__()
        self._kind = kind

    def load(self, path: str | os.PathLike[str]) -> Any:
        return self._with_params(self._kind(), os.fspath(path))

    def _with_params(self, instance: Any, path: str) -> Any:
        metadata = DefaultParamsReader.loadMetadata(path, adapter_of(self.sparkSession).ml_context)
        instance._resetUid(metadata["uid"])
        DefaultParamsReader.getAndSetParams(instance, metadata)
        return instance


class ModelReader(ParamsReader):
    """Loads a model with its params, or one that the command line wrote, which has none."""

    def load(self, path: str | os.PathLike[str]) -> Any:
        path = os.fspath(path)
        instance = self._kind(_folder(path, self.sparkSession).read_model())
        if _folder(f"{path}/metadata", self.sparkSession).exists():
            return self._with_params(instance, path)
        return instance


class _DriverFolder:
    """A folder that this process reaches itself. A path with no scheme lies on Hadoop's default file system."""

    def __init__(self, path: str, session: SparkSession) -> None:
        self._path = path
        self._place = locate(HadoopLocation.of(path, session).uri, lambda: session)

    def exists(self) -> bool:
        return self._place.exists()

    def clear(self, writer: Any) -> None:
        private.clear_saved_stage(writer, self._path)

    def write_model(self, model: Model) -> None:
        write_model(model, self._place)

    def read_model(self) -> Model:
        return read_model(newest_in(self._place))


class _ServerFolder:
    """A folder that a Spark Connect server reads and writes. It stores the model as a folder of one text file."""

    def __init__(self, path: str, session: SparkSession) -> None:
        self._path = path
        self._session = session
        self._file = f"{path}/{MODEL_FILE}"

    def exists(self) -> bool:
        try:
            return bool(self._session.read.format("binaryFile").load(literal(self._path)).columns)
        except AnalysisException:
            return False

    def clear(self, writer: Any) -> None:
        private.clear_saved_stage_on_server(self._path)

    def write_model(self, model: Model) -> None:
        self._session.createDataFrame([(model_to_json(model),)]).coalesce(1).write.text(self._file)

    def read_model(self) -> Model:
        """Read the model that the server finds here or in a stage. Failing that, it is a run's or on the client."""
        for pattern in (literal(self._file), f"{literal(self._path)}/stages/*/{MODEL_FILE}"):
            try:
                lines = self._session.read.text(pattern).collect()
            except AnalysisException:
                continue
            if len(lines) > 1:
                raise InputError(f"The pipeline in {self._path} holds {len(lines)} models. Name the folder of one.")
            return model_from_json("".join(line[0] for line in lines), self._file)
        return read_model(newest_in(locate(self._path, lambda: self._session)))


def read_saved(path: str, session: SparkSession) -> Model:
    """Read the model of a saved stage or pipeline, of a fit's folder, or of the newest run in a folder of runs."""
    return _folder(path, session).read_model()


def _folder(path: str, session: SparkSession) -> _DriverFolder | _ServerFolder:
    return _DriverFolder(path, session) if adapter_of(session).has_jvm else _ServerFolder(path, session)
