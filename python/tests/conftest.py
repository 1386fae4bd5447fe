import itertools
import json
import subprocess
from pathlib import Path

import pytest

import internd

ROOT = Path(__file__).parents[2]
_names = itertools.count()


@pytest.fixture(scope="session")
def url():
    """A real server, with limits small enough that large inputs must be split."""
    flags = [
        "serve",
        "--port",
        "0",
        "--ephemeral",
        "--max-batch",
        "3000",
        "--max-body-bytes",
        "200000",
    ]
    command = ["node", ROOT / "dist/bin/internd.js", *flags]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as server:
        yield json.loads(server.stdout.readline())["url"]
        server.kill()


@pytest.fixture
def client(url):
    with internd.Client(url, namespace=f"test-{next(_names)}") as client:
        client.create_namespace()
        yield client
