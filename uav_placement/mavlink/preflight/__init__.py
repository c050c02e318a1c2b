"""Go or no-go for a vehicle on the ground, for `check` and for every take-off alike."""

from typing import Literal, NamedTuple

Verdict = Literal["go", "caution", "no-go"]
CONFIGURE = "run `uav-placement configure`"


class CheckResult(NamedTuple):
    """One row of `check`."""

    subject: str
    verdict: Verdict
    found: str
    remedy: str = ""


def go_if(is_fine: bool, otherwise: Verdict = "no-go") -> Verdict:
    return "go" if is_fine else otherwise
