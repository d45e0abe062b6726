"""What dynmpe raises and warns with."""


class DataError(ValueError):
    """The data cannot answer the question as asked."""


class OptionError(ValueError):
    """An option is unknown or has a value that is not allowed."""


class PluginError(RuntimeError):
    """A kernel, learner or simulator is missing a part or broke its protocol."""


class AssumptionWarning(UserWarning):
    """The data cast doubt on an assumption that the interval rests on."""
