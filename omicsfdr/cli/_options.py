"""Which of the parsed flags go to which call, and which can't go together."""

from typing import Any

from omicsfdr._utils.arguments import as_count
from omicsfdr._utils.messages import (
    InputError,
)
from omicsfdr.cli._flags import (
    CONTRAST,
    FITTING,
    METHODS,
    STORED,
    Flags,
    keywords,
)

Options = dict[str, Any]


def check_design(options: Options, *, is_needed: bool) -> None:
    if "contrasts" in options:
        said = {
            flag: CONTRAST[flag]
            for flag in ("--groupby", "--reference", "--continuous", "--omnibus")
        }
        refuse(options, said, "can't go with --contrasts, whose rows say what is compared")
    if "groupby" in options or "contrasts" in options:
        refuse(options, STORED, "can't go with --groupby or --contrasts, which make a new contrast")
    elif is_needed:
        raise InputError(
            f"{options['command']} needs --groupby, the column whose groups are compared, or "
            "--contrasts."
        )
    else:
        refuse(options, CONTRAST, "needs --groupby")


def method_options(options: Options) -> Options:
    flags = METHODS[options["command"]] | FITTING
    chosen = given(options, *keywords(flags), "key_added", "groups")
    if "formula" in chosen:
        if "covariates" in chosen:
            raise InputError("Pass --covariate or --formula, not both.")
        chosen["covariates"] = "~ " + chosen.pop("formula").strip().removeprefix("~")
    if "threads" in options:
        chosen["n_jobs"] = as_count(options["threads"], "--threads", 1)
    if "scheduler" in options:
        chosen.pop("n_jobs", None)
    return chosen


def given(options: Options, *names: str) -> Options:
    return {name: options[name] for name in names if name in options}


def refuse(options: Options, flags: Flags, reason: str) -> None:
    """A flag that would be ignored means that the user expects something else to happen."""
    for name, flag in keywords(flags).items():
        if name in options:
            raise InputError(f"{flag} {reason}.")
