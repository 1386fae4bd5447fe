"""Settings, rate limits, selections and the feed of changes."""

import json
import pickle
from concurrent.futures import ThreadPoolExecutor

import pytest
from conftest import serving

import internd
from internd import Change


def refusal(call, *args, **options):
    with pytest.raises(internd.InterndError) as caught:
        call(*args, **options)
    return caught.value


def test_configure_changes_only_what_it_is_given(client):
    client.create_namespace(max_strings=5, expire_after_seconds=600)
    client.configure(max_bytes=50, max_new_per_minute=7)
    info = pickle.loads(pickle.dumps(client.configure(max_strings=None)))
    _, _, _, _, _, max_strings, max_bytes = info
    assert (max_strings, max_bytes) == (None, 50)
    assert (info.expire_after_seconds, info.max_new_per_minute) == (600, 7)
    assert repr(info).endswith("max_bytes=50, expire_after_seconds=600, max_new_per_minute=7)")
    assert client.set_quota().expire_after_seconds == 600
    assert client.configure(expire_after_seconds=None).expire_after_seconds is None
    assert refusal(client.configure, "missing", max_bytes=1).code == "UNKNOWN_NAMESPACE"


@pytest.mark.parametrize("settings", [{}, {"max_strings": 5}])
def test_creating_keeps_the_settings_of_a_namespace_made_meanwhile(client, url, settings):
    name = f"{client.namespace}.raced"
    racer = internd.Client(url, namespace=name)
    send = racer._transport.send

    def send_late(method, *args):
        if method == "PUT":
            client.create_namespace(name, max_bytes=9)
        return send(method, *args)

    racer._transport.send = send_late
    info = racer.create_namespace(**settings)
    assert (info.max_strings, info.max_bytes) == (settings.get("max_strings"), 9)


def test_a_rate_limit_says_when_to_try_again(client):
    client.configure(max_new_per_minute=2)
    assert refusal(client.intern, ["a", "b", "c"]).retry_after_seconds is None
    assert client.intern(["a", "b"]) == [0, 1]
    error = pickle.loads(pickle.dumps(refusal(client.intern, ["a", "c"])))
    assert (error.code, error.status, error.index) == ("RATE_LIMITED", 429, 1)
    assert 0 < error.retry_after_seconds <= 61
    assert client.intern("b") == 1


def test_delete_takes_a_prefix_a_range_and_a_dry_run(client):
    client.intern([*(f"w{index}" for index in range(30)), b"\xff\x01"])
    assert client.delete(["w1", None, "none", "w2"] * 2000, dry_run=True) == 2
    assert client.delete(ids=[1, None, 2, 99] * 2000, dry_run=True) == 2
    for selection, count in [
        ({"prefix": "w2"}, 11),
        ({"prefix": b"\xff"}, 1),
        ({"from_id": 0, "to_id": 4}, 3),
    ]:
        assert client.delete(**selection, dry_run=True) == client.delete(**selection) == count
    assert "prefix" in refusal(client.delete, prefix="").message
    for bad in [{"from_id": 0}, {"prefix": "w", "ids": [1]}]:
        with pytest.raises(TypeError):
            client.delete(**bad)
    assert client.lookup(["w3", "w4"]) == [None, 4]


def test_changes_come_in_pages_and_go_on_from_a_cursor(client):
    [(changes, cursor)] = client.changes()
    assert changes == []
    client.intern(["a", b"\xff", "c"])
    pages = list(client.changes(cursor, page_size=2))
    assert [page.changes for page in pages] == [
        [Change(0, "a"), Change(1, b"\xff")],
        [Change(2, "c")],
        [],
    ]
    client.delete("a")
    assert next(client.changes(pages[-1].cursor)).changes == [Change(0, None, 1)]
    client.drop_namespace()
    client.create_namespace()
    assert refusal(list, client.changes(cursor)).code == "EPOCH_MISMATCH"
    assert len(list(client.changes())) == 1
    # The feed has neither used nor ended the history that the other calls hold to.
    assert refusal(client.intern, "a").code == "EPOCH_MISMATCH"


def test_a_follower_outlasts_a_kill_and_ends_at_close(tmp_path):
    flags = ("--data-dir", str(tmp_path))
    with ThreadPoolExecutor() as threads:
        with serving(*flags) as url:
            client = internd.Client(url, retries=0)
            follower = client.changes(follow=True)
            next(follower)
            page = threads.submit(next, follower)
        try:
            assert refusal(next, client.changes(follow=True)).code == "CONNECTION_FAILED"
            with serving(*flags, "--port", url.rpartition(":")[2]):
                client.intern("a")
                assert page.result(60).changes == [Change(0, "a")]
                rest = threads.submit(list, follower)
        finally:
            client.close()
        assert rest.result(60) == []


def test_a_token_with_create_makes_its_namespace(tmp_path):
    tokens = [
        {
            "name": "a",
            "token": "a",
            "access": "write",
            "namespaces": ["a*"],
            "create": {"maxStrings": 3},
        },
        {"name": "b", "token": "b", "access": "write", "namespaces": ["b"]},
    ]
    (tmp_path / "tokens.json").write_text(json.dumps({"tokens": tokens}))
    with serving("--ephemeral", "--tokens-file", str(tmp_path / "tokens.json")) as url:
        tenant = internd.Client(url, namespace="a1", token="a")
        assert tenant.intern("x") == 0
        assert tenant.with_namespace("a2", create=True).info().max_strings == 3
        assert refusal(internd.Client(url, token="b").create_namespace, "b").code == "FORBIDDEN"


def test_a_server_with_no_patch_and_no_feed_still_sets_quotas(client):
    send = client._transport.send

    def send_to_earlier(method, path, query=None, *args):
        if method == "PATCH" or path == "changes":
            raise internd.InterndError("UNKNOWN_ROUTE", "No.", None, 404)
        if "dryRun" in (query or {}):
            raise internd.InterndError("INVALID_REQUEST", "No.", None, 400)
        return send(method, path, query, *args)

    client._transport.send = send_to_earlier
    client.create_namespace(max_strings=5)
    assert client.configure(max_bytes=9)[-2:] == (5, 9)
    for error in [
        refusal(client.configure, expire_after_seconds=60),
        refusal(client.delete, prefix="a", dry_run=True),
        refusal(list, client.changes()),
    ]:
        assert "earlier release" in error.message
