"""Fills in `message`, `reason` and `broken`, in English and °C, as the core's output leaves it.

Programs read those fields in the journal and in JSON, and an older hub has nothing else to show.
"""

from msgspec.structs import replace

from edge.core.events import Alert, Decision, Plan
from edge.core.status import Status
from edge.wording.alerts import what_is_wrong
from edge.wording.reasons import clauses, reason
from edge.wording.texts import plain


def worded_alert(alert: Alert) -> Alert:
    return replace(alert, message=what_is_wrong(plain(), alert))


def worded_plan(plan: Plan) -> Plan:
    return replace(plan, reason=reason(plain(), plan), broken=clauses(plain(), plan.violations))


def worded_decision(decision: Decision) -> Decision:
    alerts = tuple(map(worded_alert, decision.alerts))
    return replace(decision, reason=reason(plain(), decision), alerts=alerts)


def worded_status(status: Status) -> Status:
    return replace(
        status,
        reason=reason(plain(), status),
        alerts=tuple(map(worded_alert, status.alerts)),
        prompts=tuple(replace(prompt, reason=reason(plain(), prompt)) for prompt in status.prompts),
    )
