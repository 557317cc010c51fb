from tests.support.webhook import webhook
from trimtab.data_contracts.config import parse_config
from trimtab.flows.runtime.webhook import notify


def send(**settings):
    config = parse_config({"data": {"prices": "p.csv"}, "notify": settings})
    return notify(config, "rebalance", "refused", "Stale data.")


def test_the_address_may_come_from_the_environment(monkeypatch):
    with webhook() as (address, received):
        monkeypatch.setenv("HOOK", address)
        assert send() is None
        assert received == []
        assert send(webhook_env="HOOK") is None
    assert [message["text"] for message in received] == [
        "trimtab rebalance trimtab.toml: refused. Stale data."
    ]


def test_a_webhook_that_fails_is_reported_without_its_address(monkeypatch):
    with webhook(status=500) as (address, _):
        problem = send(webhook=address)
    assert "500" in problem and "secret-token" not in problem
    monkeypatch.delenv("HOOK", raising=False)
    assert "HOOK holds no" in send(webhook_env="HOOK")
