"""Individually fair k-center clustering on Apache Spark.

The names here, in `spark_fair.ml` and in `spark_fair.sklearn` are the public ones.
Each is imported on first use, to keep start-up short.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from spark_fair.errors import GateError, InfeasibleError, InputError, LimitError, SparkFairError, SparkFairWarning

if TYPE_CHECKING:
    from spark_fair.api.auditing import AuditResult, audit
    from spark_fair.api.fitting import assign, fit
    from spark_fair.api.sweeping import SweepResult, sweep
    from spark_fair.commands.folders.verify import verify
    from spark_fair.commands.from_python import RunResult, run
    from spark_fair.core.model import Model
    from spark_fair.pipeline.results import FitResult
    from spark_fair.storage.model_format import load_model, save_model
    from spark_fair.verification.claims import VerifyResult

_MODULES = {
    "AuditResult": "api.auditing",
    "FitResult": "pipeline.results",
    "Model": "core.model",
    "RunResult": "commands.from_python",
    "SweepResult": "api.sweeping",
    "VerifyResult": "verification.claims",
    "assign": "api.fitting",
    "audit": "api.auditing",
    "fit": "api.fitting",
    "load_model": "storage.model_format",
    "run": "commands.from_python",
    "save_model": "storage.model_format",
    "sweep": "api.sweeping",
    "verify": "commands.folders.verify",
}

__all__ = [
    "AuditResult",
    "FitResult",
    "GateError",
    "InfeasibleError",
    "InputError",
    "LimitError",
    "Model",
    "RunResult",
    "SparkFairError",
    "SparkFairWarning",
    "SweepResult",
    "VerifyResult",
    "assign",
    "audit",
    "fit",
    "load_model",
    "run",
    "save_model",
    "sweep",
    "verify",
]


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
