import itertools
import json
import subprocess
from contextlib import contextmanager
from pathlib import Path

import pytest

import internd

ROOT = Path(__file__).parents[2]
PROGRAM = ROOT / "dist/bin/internd.js"
_names = itertools.count()


@contextmanager
def serving(*flags):
    command = ["node", PROGRAM, "serve", "--port", "0", *flags]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as server:
        try:
            yield next(line["url"] for line in map(json.loads, server.stdout) if "url" in line)
        finally:
            server.kill()


@pytest.fixture(scope="session")
def url():
    """A real server, with limits small enough that large inputs must be split."""
    with serving("--ephemeral", "--max-batch", "3000", "--max-body-bytes", "200000") as address:
        yield address


@pytest.fixture
def client(url):
    with internd.Client(url, namespace=f"test-{next(_names)}") as client:
        client.create_namespace()
        yield client
