import json
import multiprocessing
import pickle
import re
import shutil
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from http.server import BaseHTTPRequestHandler, HTTPServer

import pyarrow as pa
import pytest
import urllib3
from conftest import PROGRAM, ROOT, serving

import internd


def raising(code):
    return pytest.raises(internd.InterndError, check=lambda error: error.code == code)


def test_large_inputs_are_split_in_order(client):
    words = [f"w{number}" * (1 + number % 40) for number in range(50_000)]
    assert client.intern(words) == list(range(50_000))
    assert client.resolve(range(50_000)) == words


def test_an_error_has_its_code_and_its_row(client):
    with raising("EMPTY_STRING") as caught:
        client.intern(["a"] * 7000 + [None, ""])
    copy = pickle.loads(pickle.dumps(caught.value))
    assert (copy.code, copy.index, copy.status) == ("EMPTY_STRING", 7001, 400)


def test_search_delete_and_namespaces(client):
    client.intern(["ab", b"a\xff", "a", "b"])
    assert list(client.search("a", page_size=1)) == [(2, "a"), (0, "ab"), (1, b"a\xff")]
    assert [client.delete("ab"), client.delete(ids=[0, 1]), client.delete(2)] == [1, 1, 1]
    assert (client.compact().deleted, client.intern("ab")) == (3, 4)
    client.set_quota(max_bytes=99)
    assert client.create_namespace(max_strings=2)[-2:] == client.create_namespace()[-2:] == (2, 99)
    assert client.info() in client.namespaces()
    with raising("QUOTA_EXCEEDED"):
        client.intern("c")


def test_it_holds_to_its_epoch_and_so_do_its_copies(client):
    client.intern(["a", "b"])
    copy = pickle.loads(pickle.dumps(client))
    client.drop_namespace()
    with raising("UNKNOWN_NAMESPACE"):
        client.intern("b")
    client.create_namespace()
    for each in (client, copy):
        with raising("EPOCH_MISMATCH"):
            each.intern("b")
        assert each.intern("b") == 0


def test_with_namespace_gives_a_client_with_its_own_ids_and_epoch(client):
    client.intern(["a", "b"])
    name = f"{client.namespace}.items"
    with raising("UNKNOWN_NAMESPACE"):
        client.with_namespace(name).intern("b")
    items = client.with_namespace(name, create=True)
    assert (items.namespace, items.intern("b"), client.intern("b")) == (name, 0, 1)
    items.set_quota(max_strings=5)
    assert client.with_namespace(name, create=True).info().max_strings == 5
    with pytest.raises(ValueError, match=r"^namespace must"):
        client.with_namespace("Items")


def test_to_arrow_has_the_live_entries_in_id_order(client):
    assert client.to_arrow().schema == pa.schema({"id": pa.uint32(), "string": pa.string()})
    words = [f'{number} "ż"\n\0😀' * (1 + number % 9) for number in range(30_000)]
    words += ['{"base64": "\\ud800"}', "2024-01-01"]
    client.intern(words)
    client.delete(ids=[0, 30_001])
    table = client.to_arrow(dtype="int64")
    assert table.schema == pa.schema({"id": pa.int64(), "string": pa.string()})
    assert table.to_pydict() == {"id": list(range(1, 30_001)), "string": words[1:-1]}


@pytest.mark.parametrize(("value", "data"), [(b"\xff", b"\xff"), ("\udc80", b"\xed\xb2\x80")])
def test_to_arrow_gives_bytes_if_a_string_is_not_utf8(client, value, data):
    client.intern(["a", value])
    assert client.to_arrow().to_pydict() == {"id": [0, 1], "string": [b"a", data]}


def test_to_arrow_passes_over_a_gap_of_a_billion(client, url):
    client.intern("a")
    urllib3.request("POST", f"{url}/v1/namespaces/{client.namespace}/skip", json={"count": 10**9})
    client.intern("b")
    assert client.to_arrow().to_pydict() == {"id": [0, 10**9 + 1], "string": ["a", "b"]}


def test_an_export_that_is_cut_short_is_no_table():
    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            line = b'{"id":0,"string":"a"}\n'
            self.wfile.write(b"HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n")
            self.wfile.write(b"%x\r\n%b\r\n" % (len(line), line))

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.handle_request, daemon=True).start()
        with raising("CONNECTION_FAILED"):
            internd.Client(f"http://127.0.0.1:{server.server_port}").to_arrow()


def round_trip(client, worker):
    words = [f"{worker}-{number}" for number in range(200)]
    return all(client.resolve(client.intern(word)) == word for word in words)


def test_threads_and_forks_share_a_client(client):
    client.intern("a connection to inherit")
    context = multiprocessing.get_context("fork")
    children = [
        context.Process(target=lambda n=n: sys.exit(not round_trip(client, n))) for n in range(3)
    ]
    for child in children:
        child.start()
    with ThreadPoolExecutor(4) as pool:
        assert all(pool.map(round_trip, [client] * 4, range(3, 7)))
    for child in children:
        child.join()
    assert ([child.exitcode for child in children], client.info().strings) == ([0, 0, 0], 1401)


def test_a_503_and_a_lost_connection_are_retried():
    answers = [(503, json.dumps({"code": "OVERLOADED", "message": "No."}).encode()), None]
    answers += [(200, b"\7\0\0\0"), (200, b"<html>"), (502, b""), (502, b""), (502, b"")]

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            self.rfile.read(int(self.headers["content-length"]))
            if answer := answers.pop(0):
                self.send_response(answer[0])
                self.end_headers()
                self.wfile.write(answer[1])

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        client = internd.Client(f"http://127.0.0.1:{server.server_port}", retries=2, timeout=1)
        assert client.intern("a") == 7
        for code in ("INVALID_RESPONSE", "CONNECTION_FAILED"):
            with raising(code):
                client.intern("a")
        server.shutdown()
        with raising("TIMEOUT"):
            client.intern("a")


@pytest.mark.parametrize(
    "option", [{"url": "me:hush@host"}, {"token": "hush\n"}, {"namespace": "A"}, {"max_batch": 0}]
)
def test_a_bad_option_is_refused_by_name(option):
    with pytest.raises(ValueError, match=f"^{next(iter(option))} must(?!.*hush)"):
        internd.Client(**option)


def test_the_examples_in_the_manual(url, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("INTERND_BIN", str(PROGRAM))
    pages = (ROOT / "README.md").read_text() + (ROOT / "docs/python.md").read_text()
    examples = re.findall(r"```python\n(.*?)```", pages, re.DOTALL)
    exec("\n".join(examples).replace("http://localhost:7070", url), {})  # noqa: S102
    with internd.open("ids") as store:
        assert store.resolve([0, 1]) == ["ann", "bo"]


def test_a_store_that_was_put_back_is_noticed_and_a_restart_is_not(tmp_path):
    store, backup = tmp_path / "store", tmp_path / "backup"
    with serving("--data-dir", store) as url:
        client = internd.Client(url)
        client.intern("kept")
        shutil.copytree(store, backup, ignore=shutil.ignore_patterns("*.sock"))
    port = url.rpartition(":")[2]
    with serving("--data-dir", store, "--port", port):
        assert client.intern("lost") == 1
    with serving("--data-dir", backup, "--port", port):
        internd.Client(url).intern(["other", "more"])
        with raising("EPOCH_MISMATCH"):
            client.resolve(1)
        assert client.resolve(1) == "other"
