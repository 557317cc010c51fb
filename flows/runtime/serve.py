"""Keeping a schedule: one deployment, and a runner that starts its runs one at a time."""

import asyncio
import hashlib
import signal
from collections.abc import Callable
from uuid import UUID

from prefect.client.orchestration import get_client
from prefect.client.schemas.actions import GlobalConcurrencyLimitUpdate
from prefect.client.schemas.filters import DeploymentFilter, FlowRunFilter
from prefect.client.schemas.schedules import CronSchedule
from prefect.deployments.runner import RunnerDeployment
from prefect.exceptions import ObjectNotFound
from prefect.runner import Runner
from prefect.states import Crashed
from prefect.types.entrypoint import EntrypointType

from ...data_contracts.config import Config, ConfigError
from ..orchestrated import scheduled_flow
from ..scheduled import report_crash
from .schedule import time_zone


def deployment_for(config: Config) -> RunnerDeployment:
    zone = time_zone(config.schedule)
    try:
        schedule = CronSchedule(cron=config.schedule.cron, timezone=zone)
    except ValueError:
        raise ConfigError(
            f'schedule.cron = "{config.schedule.cron}" is not a cron expression. It has five '
            'fields: "0 18 * * 1-5" is 18:00 from Monday to Friday.'
        ) from None
    # Two accounts' configs may have one name, and must not replace each other's deployment.
    place = hashlib.sha256(f"{config.store.path}/{config.book.name}".encode()).hexdigest()[:6]
    return RunnerDeployment.from_flow(
        scheduled_flow,
        name=f"{config.book.name}-{place}",
        description=f"Rebalances the book of `{config.file}`.",
        schedules=[schedule],
        paused=False,
        parameters={"config": str(config.file)},
        concurrency_limit=1,
        entrypoint_type=EntrypointType.MODULE_PATH,
    )


def serve(deployment: RunnerDeployment, on_ready: Callable[[], None]) -> None:
    """Run until Ctrl-C or SIGTERM. Either pauses the schedule and cancels a run in progress."""
    asyncio.run(_serve(deployment, on_ready))


async def _serve(deployment: RunnerDeployment, on_ready: Callable[[], None]) -> None:
    runner = Runner(name=deployment.name, limit=1)
    registered = await runner.aadd_deployment(deployment)
    await _close_abandoned_runs(registered)
    await _free_slot(registered)
    signal.signal(signal.SIGINT, runner.handle_sigterm)
    on_ready()
    await runner.start()


async def _close_abandoned_runs(deployment: UUID) -> None:
    """Runs that a killed `serve` left under way would stay so for good, and nobody be told."""
    under_way = {"state": {"type": {"any_": ["PENDING", "RUNNING"]}}}
    async with get_client() as client:
        for run in await client.read_flow_runs(
            deployment_filter=DeploymentFilter.model_validate({"id": {"any_": [deployment]}}),
            flow_run_filter=FlowRunFilter.model_validate(under_way),
        ):
            slot = f"{run.expected_start_time:%Y-%m-%d %H:%M %Z}"
            message = (
                f"`trimtab serve` died during the run of {slot}. "
                "The store holds that run whole or not at all, and the next run goes on from there."
            )
            await client.set_flow_run_state(run.id, Crashed(message=message), force=True)
            report_crash(run.parameters["config"], message)


async def _free_slot(deployment: UUID) -> None:
    """A killed runner can leave the only slot taken. The book's lock makes freeing it safe."""
    async with get_client() as client:
        try:
            await client.update_global_concurrency_limit(
                f"deployment:{deployment}", GlobalConcurrencyLimitUpdate(active_slots=0)
            )
        except ObjectNotFound:
            return
