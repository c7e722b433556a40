import pytest

from spark_fair.core.redaction import shown_options, without_literals, without_secrets


@pytest.mark.parametrize(
    ("text", "shown"),
    [
        ("s3a://KEY:se/cr@et@bucket/x.csv does not exist.", "s3a://bucket/x.csv does not exist."),
        ("'https://token@host/x?sv=1&sig=a%2B'", "'https://host/x?sv=(hidden)&sig=(hidden)'"),
        ("sc://host:15002/;token=abc: refused", "sc://host:15002/;token=(hidden): refused"),
        ("ftp://me:1234@host:21/x", "ftp://host:21/x"),
        ("No driver for jdbc:oracle:thin:scott/tiger@SALES here", "No driver for jdbc:oracle:(hidden) here"),
        ("jdbc:sqlserver://host;password={a b};user=me", "jdbc:sqlserver:(hidden)"),
    ],
)
def test_a_uri_loses_its_login_and_its_values(text, shown):
    assert without_secrets(text) == shown == without_secrets(shown)


@pytest.mark.parametrize(
    "path",
    [
        "abfss://container@account.dfs.core.windows.net/x",
        "hdfs://host:8020/user/me@example.org/x",
        "s3a://bucket/day=1/part-?.csv",
        "file:///C:/me@home/x.csv",
        "data/a?b=c.csv",
    ],
)
def test_a_path_without_secrets_stays(path):
    assert without_secrets(path) == path


def test_an_option_is_shown_only_if_it_is_known_to_be_harmless():
    harmless = {"dbtable": "db.towns", "mergeSchema": "true", "dateFormat": "yyyy"}
    others = {"password": "a", "es.net.http.auth.pass": "a", "url": "scott/tiger@x", "table": "(select f('a'))"}
    assert shown_options(harmless | others) == harmless | dict.fromkeys(others, "(hidden)")


def test_a_filter_keeps_its_columns_and_loses_its_values():
    condition = """id2 != 'O\\'Neil' and `1990` > 4.5e3 or b = "x" or c"""
    assert without_literals(condition) == "id2 != ... and `1990` > ... or b = ... or c"
