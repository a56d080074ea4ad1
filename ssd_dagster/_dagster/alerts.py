"""The alerts asset, and what Dagster is told of a delivery."""

from typing import Any

import dagster as dg

from ssd_dagster._alerts import digest
from ssd_dagster._alerts.delivery import Outcome, deliver
from ssd_dagster._alerts.overview import undelivered
from ssd_dagster._config import Config
from ssd_dagster._dagster.checks import Verdict
from ssd_dagster._dagster.reporting import Reporter
from ssd_dagster._dagster.specs import ALERTS, Graph
from ssd_dagster._dagster.steps import reporting_to, step_options
from ssd_dagster._warehouse.publishing import publish

_NEW, _DELIVERY = "no_new_alerts", "delivery"
_CHECKS = {
    _NEW: "Warns when there are alerts that no run has reported before.",
    _DELIVERY: "Every destination took the alerts that it was owed.",
}


def alerts_asset(graph: Graph) -> dg.AssetsDefinition:
    config, key = graph.config, graph.key(ALERTS)

    @dg.multi_asset(
        name=f"{config.name}_alerts",
        specs=[graph.specs[ALERTS]],
        check_specs=[
            dg.AssetCheckSpec(name, asset=key, description=text) for name, text in _CHECKS.items()
        ],
        **step_options(config),
    )
    def alerts(context: dg.AssetExecutionContext):  # type: ignore[no-untyped-def]
        with reporting_to(context):
            outcome = deliver(config)
            if outcome.changed:
                publish(config)
        checks = [verdict.result() for verdict in _verdicts(graph, outcome)]
        yield dg.MaterializeResult(metadata=_metadata(config, outcome), check_results=checks)

    return alerts


def record_alerts(instance: dg.DagsterInstance, graph: Graph, outcome: Outcome | None) -> None:
    """Report a delivery outside a run. Of another process's, only what is still owed is known."""
    reporter = Reporter(graph, instance)
    if outcome:
        metadata, verdicts = _metadata(graph.config, outcome), _verdicts(graph, outcome)
    else:
        owed = " ".join(undelivered(graph.config))
        metadata, verdicts = {}, [Verdict(graph.key(ALERTS), _DELIVERY, owed or None)]
    reporter.whole(ALERTS, metadata)
    for verdict in verdicts:
        reporter.emit(verdict.evaluation())


def _metadata(config: Config, outcome: Outcome) -> dict[str, Any]:
    metadata = {"new": len(outcome.new), "sent": outcome.sent, "failed": outcome.failed}
    if outcome.new:
        metadata["digest"] = digest.body(config, outcome.new)
    return metadata


def _verdicts(graph: Graph, outcome: Outcome) -> list[Verdict]:
    key, new = graph.key(ALERTS), digest.title(graph.config, outcome.new) if outcome.new else None
    return [
        Verdict(key, _NEW, new, dg.AssetCheckSeverity.WARN),
        Verdict(key, _DELIVERY, outcome.failure),
    ]
