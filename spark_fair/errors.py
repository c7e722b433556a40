"""The errors that users are meant to see, each with its exit status, and with the `kind` that a JSON log gives it."""

DEAD_JVM = (
    "Spark's JVM has ended in mid-run, most often for lack of memory. Give the driver more, as with "
    "SPARK_DRIVER_MEMORY or --driver-memory, or less if the system killed it, and run again."
)


class SparkFairError(Exception):
    """A run could not finish. The message names the cause."""

    exit_status = 1
    kind = "failed"


class StoreError(SparkFairError):
    """A file system failed in a way that may pass, so a retry is worthwhile."""

    kind = "store_unavailable"


class InputError(SparkFairError, ValueError):
    """A setting, a file or some rows cannot be used."""

    exit_status = 2
    kind = "input_invalid"


class MissingInputError(InputError):
    """A file, a partition or a table is not there, or not yet."""

    kind = "input_missing"


class EmptyInputError(InputError):
    """The input is there, and has no rows."""

    kind = "input_empty"


class DoubtError(InputError):
    """There is evidence that the input does not mean what we would take it for."""

    kind = "input_doubtful"


class OutputError(InputError):
    """The output cannot be written: it is locked, or holds something that must not be replaced."""

    kind = "output_refused"


class InfeasibleError(SparkFairError):
    """No k centers are α-fair. `workable_alpha` is a value that some k centers meet, or NaN if there is none."""

    exit_status = 3
    kind = "infeasible"
    is_proven = True

    def __init__(self, message: str, workable_alpha: float) -> None:
        super().__init__(message, workable_alpha)
        self.workable_alpha = workable_alpha

    def __str__(self) -> str:
        return str(self.args[0])


class NotReachedError(InfeasibleError):
    """No k sites were found that reach every row, although there may be some."""

    is_proven = False


class LimitError(InfeasibleError):
    """No k centers were found that meet the distance limit and any capacities. `workable_k` does, if one is known.

    It `is_proven` if checked prices show that no k centers do, or if too many rows have no site within the limit.
    """

    def __init__(self, message: str, workable_k: int | None = None, is_proven: bool = False) -> None:
        super().__init__(message, float("nan"))
        self.args = message, workable_k, is_proven  # from which pickle makes it anew
        self.workable_k = workable_k
        self.is_proven = is_proven


class TooFewOpenedError(InfeasibleError):
    """No plan has k centers, or all the fixed ones, with so few that are new."""

    def __init__(self, message: str) -> None:
        super().__init__(message, float("nan"))
        self.args = (message,)  # from which pickle makes it anew


class GateError(SparkFairError):
    """The result is worse than a limit that the user set."""

    exit_status = 4
    kind = "gate_failed"


class SparkFairWarning(UserWarning):
    """Advice about a result that is right, or a note of what was assumed about its input."""
