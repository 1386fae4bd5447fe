"""Interns the words of each line of standard input through the manual's cache, and prints their ids."""

import json
import sys

from cache import Cache
from internd_api import ApiClient, ApiException, Configuration

cache = Cache(ApiClient(Configuration(host=sys.argv[1])))
for line in sys.stdin:
    try:
        print(json.dumps(cache.intern(*line.split())), flush=True)
    except ApiException as error:
        print(json.dumps(error.data.code), flush=True)
