"""One row of the check."""

from typing import Literal, NamedTuple

Verdict = Literal["go", "caution", "no-go"]
CONFIGURE = "run `uav-placement configure`"


class Finding(NamedTuple):
    subject: str
    verdict: Verdict
    found: str
    remedy: str = ""


def go_if(is_fine: bool, otherwise: Verdict = "no-go") -> Verdict:
    return "go" if is_fine else otherwise
