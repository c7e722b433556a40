"""Individually fair k-center clustering on Apache Spark.

The names here, in `spark_fair.ml` and in `spark_fair.sklearn` are the public ones.
Each is imported on first use, to keep start-up short.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from spark_fair.errors import GateError, InfeasibleError, InputError, LimitError, SparkFairError, SparkFairWarning

if TYPE_CHECKING:
    from spark_fair.api import assign, audit, fit, run, sweep, verify
    from spark_fair.model import Model
    from spark_fair.results.cases import SweepResult
    from spark_fair.results.result import AuditResult, FitResult, RunResult
    from spark_fair.storage.model_format import load_model, save_model
    from spark_fair.verification.claims import VerifyResult

_MODULES = {
    **dict.fromkeys(["assign", "audit", "fit", "run", "sweep", "verify"], "api"),
    **dict.fromkeys(["AuditResult", "FitResult", "RunResult"], "results.result"),
    **dict.fromkeys(["load_model", "save_model"], "storage.model_format"),
    "Model": "model",
    "SweepResult": "results.cases",
    "VerifyResult": "verification.claims",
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
