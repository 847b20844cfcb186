"""Makes calls through the official Python client. Its protocol is described in ../clients/runner.ts."""

import functools
import json
import os
import sys
import threading
import traceback
from pathlib import Path

import grpc
from authzed.api import v1
from google.protobuf import descriptor_pool, json_format, message_factory
from google.rpc import error_details_pb2, status_pb2  # The first registers the types of details.
from grpcutil import bearer_token_credentials

SERVICES = ["PermissionsService", "SchemaService", "WatchService", "ExperimentalService"]
METHODS = {
    method.name: method
    for service in SERVICES
    for method in descriptor_pool.Default().FindServiceByName(f"authzed.api.v1.{service}").methods
}
writing = threading.Lock()


@functools.cache
def connect(endpoint, certPath=None, key=None):
    if certPath:
        cert = Path(certPath).read_bytes()
        credentials = bearer_token_credentials(key, cert) if key else grpc.ssl_channel_credentials(cert)
        return v1.Client(endpoint, credentials)
    if key:
        return v1.InsecureClient(endpoint, key)
    return v1.Client(endpoint, grpc.local_channel_credentials())


def to_lists(metadata):
    lists = {}
    for name, value in metadata or ():
        if not name.endswith("-bin"):
            lists.setdefault(name, []).append(value)
    return lists


def status_of(rpc):
    details = dict(rpc.trailing_metadata() or ()).get("grpc-status-details-bin")
    if details:
        return json_format.MessageToDict(status_pb2.Status.FromString(details))
    return {"code": rpc.code().value[0], "message": rpc.details()}


def run(call):
    descriptor = METHODS[call["method"]]
    method = getattr(connect(**call["target"]), descriptor.name)
    request_class = message_factory.GetMessageClass(descriptor.input_type)
    requests = [json_format.ParseDict(request, request_class()) for request in call["requests"]]
    options = {
        "timeout": call["timeoutMs"] / 1000,
        "metadata": list(call["headers"].items()),
        "compression": grpc.Compression.Gzip if call.get("gzip") else None,
    }
    messages = []
    sent, ended = threading.Event(), threading.Event()

    def stream_requests():
        yield from requests
        sent.set()
        if "ending" in call:
            ended.wait()

    try:
        if descriptor.server_streaming:
            rpc = method(requests[0], **options)
            for message in rpc:
                messages.append(json_format.MessageToDict(message))
                if "cancelOn" in call and call["cancelOn"] in json.dumps(messages[-1], separators=(",", ":")):
                    rpc.cancel()
                    return {"messages": messages, "cancelled": True}
        elif call.get("ending") == "cancel":
            rpc = method.future(stream_requests(), **options)
            sent.wait()
            return {"messages": messages, "cancelled": rpc.cancel()}
        else:
            message, rpc = method.with_call(stream_requests() if descriptor.client_streaming else requests[0], **options)
            messages.append(json_format.MessageToDict(message))
        result = {"messages": messages}
    except grpc.RpcError as error:
        rpc = error
        result = {"messages": messages, "status": status_of(rpc)}
    finally:
        ended.set()
    return result | {"headers": to_lists(rpc.initial_metadata()), "trailers": to_lists(rpc.trailing_metadata())}


def answer(call):
    try:
        line = json.dumps({"id": call["id"]} | run(call))
    except Exception:
        traceback.print_exc()
        os._exit(1)
    with writing:
        print(line, flush=True)


for line in sys.stdin:
    threading.Thread(target=answer, args=[json.loads(line)], daemon=True).start()
