"""The errors and warnings that the package raises on purpose."""


class InputError(ValueError):
    """The data, a file or an option cannot be used. The message says what to change."""


class RunError(RuntimeError):
    """The input was sound, but storage or the cluster failed."""


class DataWarning(UserWarning):
    """The data was usable, but something about it deserves a look."""
