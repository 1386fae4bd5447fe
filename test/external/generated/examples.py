"""Makes the calls on standard input with the generated client, and prints what it read of each answer."""

import json
import re
import sys

import internd_api


def snake_case(name):
    return re.sub(r"(?<!^)([A-Z])", r"_\1", name).lower()


def call(client, example):
    name = {"import": "call_import"}.get(example["operationId"], snake_case(example["operationId"]))
    api = getattr(internd_api, example["tag"].capitalize() + "Api")(client)
    method = getattr(api, name + "_with_http_info")
    given = {**example["inPath"], **example["query"]}
    arguments = {snake_case(key): value for key, value in given.items()}
    body = example.get("body")
    if isinstance(body, str):
        arguments["body"] = body.encode()
    elif body is not None:
        arguments[snake_case(example["model"])] = getattr(internd_api, example["model"]).from_dict(body)
    try:
        answer = method(**arguments)
        status, data = answer.status_code, answer.data
    except internd_api.ApiException as error:
        status, data = error.status, error.data
    return {"status": status, "json": json.loads(data.to_json()) if hasattr(data, "to_json") else None}


client = internd_api.ApiClient(internd_api.Configuration(host=sys.argv[1], access_token=sys.argv[2]))
print(json.dumps([call(client, example) for example in json.load(sys.stdin)]))
