"""The alerts asset, and what Dagster is told of a delivery."""

from typing import Any

import dagster as dg

from ssd_dagster._alerts import digest
from ssd_dagster._alerts.delivery import Outcome, deliver
from ssd_dagster._config import Config
from ssd_dagster._dagster.assets import reporting_to
from ssd_dagster._dagster.specs import ALERTS, asset_key, asset_spec
from ssd_dagster._warehouse.publishing import publish

_NEW, _DELIVERY = "no_new_alerts", "delivery"
_CHECKS = {
    _NEW: "Warns when there are alerts that no run has reported before.",
    _DELIVERY: "Every destination took the alerts that it was owed.",
}


def alerts_asset(config: Config) -> dg.AssetsDefinition:
    key = asset_key(config, ALERTS)

    @dg.multi_asset(
        name=f"{config.name}_alerts",
        specs=[asset_spec(config, ALERTS)],
        check_specs=[
            dg.AssetCheckSpec(name, asset=key, description=text) for name, text in _CHECKS.items()
        ],
        backfill_policy=dg.BackfillPolicy.single_run(),
    )
    def alerts(context: dg.AssetExecutionContext):  # type: ignore[no-untyped-def]
        with reporting_to(context):
            outcome = deliver(config)
            if outcome.changed:
                publish(config)
        checks = [dg.AssetCheckResult(**check) for check in _checks(config, outcome)]
        yield dg.MaterializeResult(metadata=_metadata(config, outcome), check_results=checks)

    return alerts


def record_alerts(instance: dg.DagsterInstance, config: Config, outcome: Outcome) -> None:
    """What the asset would have reported, for a delivery that took place outside a run."""
    made = dg.AssetMaterialization(asset_key(config, ALERTS), metadata=_metadata(config, outcome))
    instance.report_runless_asset_event(made)
    for check in _checks(config, outcome):
        instance.report_runless_asset_event(dg.AssetCheckEvaluation(**check))


def _metadata(config: Config, outcome: Outcome) -> dict[str, Any]:
    metadata = {"new": len(outcome.new), "sent": outcome.sent, "failed": outcome.failed}
    if outcome.new:
        metadata["digest"] = digest.body(config, outcome.new)
    return metadata


def _checks(config: Config, outcome: Outcome) -> list[dict[str, Any]]:
    new = digest.title(config, outcome.new) if outcome.new else None
    return [
        {
            "asset_key": asset_key(config, ALERTS),
            "check_name": name,
            "passed": trouble is None,
            "severity": severity,
            "description": trouble,
        }
        for name, trouble, severity in (
            (_NEW, new, dg.AssetCheckSeverity.WARN),
            (_DELIVERY, outcome.failure, dg.AssetCheckSeverity.ERROR),
        )
    ]
