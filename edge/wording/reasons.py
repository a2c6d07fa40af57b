"""Why the order changed, why a setpoint is advised, and what a route breaks, in words."""

from edge.core.events import Decision, Plan
from edge.core.reasons import Reason
from edge.core.status import Prompt, Status
from edge.wording.texts import Texts


def clauses(say: Texts, why: Reason) -> tuple[str, ...]:
    """Word each clause from the catalogue's `[why]`. Empty if any is another release's."""
    said = [say.of_code("why", clause.code, clause.figures, clause.names) for clause in why]
    known = tuple(text for text in said if text is not None)
    return known if len(known) == len(why) else ()


def reason(say: Texts, subject: Plan | Decision | Status | Prompt) -> str:
    """Word the subject's `why`. Failing that, give the sentence that it was stored with."""
    return "; ".join(clauses(say, subject.why)) or subject.reason
