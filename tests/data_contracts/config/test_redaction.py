import logging

import duckdb
import pytest

from trimtab.data_contracts.config.redaction import redact, redact_logs


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("at http://me:hunter2@host:4200/api now", "at http://***@host:4200/api now"),
        ("tls://me:hun@ter/2@host:8786", "tls://***@host:8786"),
        ("https://hunter2@host/a", "https://***@host/a"),
        ("at me:hunter2@host:8786", "at me:***@host:8786"),
        ("scan('host=db password=hunter2 port=1')", "scan('host=db password=*** port=1')"),
        ("Pwd=hunter2;Server=db", "Pwd=***;Server=db"),
        ("scan(password := 'hun ter''2')", "scan(password := ***)"),
        ("(TYPE s3, SECRET 'hunter2')", "(TYPE s3, SECRET ***)"),
        ("'https://host/p.csv?apikey=hunter2&a=1'", "'https://host/p.csv?apikey=***&a=1'"),
        ("s3://b/p?s3_secret_access_key=hunter2", "s3://b/p?s3_secret_access_key=***"),
        ("https://host/p?X-Amz-Signature=hunter2", "https://host/p?X-Amz-Signature=***"),
    ],
)
def test_a_secret_is_hidden_and_the_rest_stays(text, expected):
    assert redact(text) == expected == redact(expected)


@pytest.mark.parametrize(
    "text",
    [
        "http://127.0.0.1:4200/api does not answer; write to me@example.org",
        "TOKEN on 2024-01-02: the price is 0. SECRET: 3 findings",
        "unknown key costs.bps. The key = 3 at 18:00",
    ],
)
def test_other_text_is_left_alone(text):
    assert redact(text) == text


@pytest.mark.parametrize("padding", range(0, 90, 6))
def test_a_query_that_an_error_quotes_cut_short_gives_nothing_away(padding):
    sql = f"select 'host=db password=qzqzqzqzqzqzqzqz', {' ' * padding} nothing, {'1, ' * 40} 1"
    with pytest.raises(duckdb.Error) as raised:
        duckdb.sql(sql)
    shown = redact(str(raised.value), quoting=sql)
    assert "nothing" in shown and "qz" not in shown


def test_a_password_that_is_quoted_alone_is_hidden():
    shown = redact("invalid port 'hunter2@host'", quoting="tcp://me:hunter2@host")
    assert shown == "invalid port '***@host'"


def test_a_password_stays_out_of_other_libraries_logs(caplog):
    address, factory = "http://me:hunter2@127.0.0.1:1/api", logging.getLogRecordFactory()
    try:
        redact_logs(address)
        logging.getLogger("library").error("View at %s", address, exc_info=OSError(address))
    finally:
        logging.setLogRecordFactory(factory)
    assert caplog.text.count("http://***@127.0.0.1:1/api") == 2
