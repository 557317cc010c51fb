from datetime import UTC, date, datetime, timedelta
from types import SimpleNamespace

import exchange_calendars
import pytest

from tests.support.webhook import webhook
from trimtab.data_contracts.suites import Check, ContractError, Finding, Validation
from trimtab.engine.errors import InputError
from trimtab.flows.outcome import Outcome
from trimtab.flows.runtime.webhook import notify
from trimtab.flows.scheduled import report_crash, run_slot

MONDAY = datetime(2020, 7, 6, 22, tzinfo=UTC)
SHANGHAI_ENDS = exchange_calendars.get_calendar("XSHG").bound_max().to_pydatetime()


def repeated(config, as_of, **options):
    return Outcome(SimpleNamespace(as_of=as_of), notes=(str(options),), repeated=True)


@pytest.fixture
def received(project):
    with webhook() as (address, received):
        project.configure(f'notify.webhook = "{address}"')
        yield received


def also_set(project, setting):
    project.config.write_text(f"{project.config.read_text()}{setting}\n")


def events(received):
    return [message["event"] for message in received]


def test_a_saturday_morning_in_singapore_trades_on_fridays_close(project, received):
    also_set(project, 'schedule.timezone = "Asia/Singapore"')
    ending = run_slot(project.config, datetime(2020, 7, 10, 22, tzinfo=UTC), repeated)
    assert ending.name == "Completed" and ending.message.startswith(str(date(2020, 7, 10)))
    assert "'after_close': True" in ending.message and received == []


def test_a_corrupt_newest_run_is_reported(project, received):
    (project.store / "runs" / "book-main-000001").mkdir(parents=True)
    (project.store / "runs" / "book-main-000001" / "runs.parquet").write_text("corrupt")
    with pytest.raises(InputError, match="newest run"):
        run_slot(project.config, MONDAY, repeated)
    assert events(received) == ["failed"] and "runs.parquet" in received[0]["message"]


def test_a_calendar_warns_before_it_ends_and_its_end_is_reported(project, received):
    also_set(project, 'schedule.calendar = "XSHG"')
    end = SHANGHAI_ENDS.replace(hour=10, tzinfo=UTC)
    assert "known only" not in run_slot(project.config, end - timedelta(days=40), repeated).message
    assert str(end.date()) in run_slot(project.config, end - timedelta(days=9), repeated).message
    with pytest.raises(InputError, match="Upgrade exchange-calendars"):
        run_slot(project.config, end + timedelta(days=5), repeated)
    assert events(received) == ["warning", "failed"]


@pytest.mark.parametrize("told", ["no", "yes", "yes, and wrapped"])
def test_a_failure_is_posted_once_whoever_saw_it_first(project, received, told):
    def refuse(config, as_of, **options):
        check = Check("fresh_data", "block", "Update.", (Finding(None, None, None, "stale"),))
        error = ContractError(Validation("market", (check,)))
        if told != "no":
            notify(config, "rebalance", "refused", str(error), error)
        if "wrapped" in told:
            raise RuntimeError("The task failed.") from error
        raise error

    with pytest.raises((ContractError, RuntimeError)):
        run_slot(project.config, MONDAY, refuse)
    assert events(received) == ["refused"]


def test_no_password_is_printed_or_posted(project, received, capsys):
    def fail(config, as_of, **options):
        raise OSError("no answer from tls://me:hunter2@127.0.0.1:1")

    with pytest.raises(OSError):
        run_slot(project.config, MONDAY, fail)
    report_crash(project.config, "Lost http://me:hunter2@127.0.0.1:1/api")
    for told in (capsys.readouterr().out, str([message["message"] for message in received])):
        assert told.count("***@127.0.0.1") == 2
    assert "hunter2" not in str(received)
