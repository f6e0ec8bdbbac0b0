"""Runs OpenStack Swift and its S3 API in one process on 127.0.0.1, for .ci/with-s3.

    swift_s3.py FOLDER PORT

Its one user is `test:tester`, whose secret is taken from AWS_SECRET_ACCESS_KEY.
"""

import eventlet

# This has to come before anything imports the modules that it patches.
eventlet.monkey_patch()

import logging
import os
import sys
from collections.abc import Callable, Iterable
from pathlib import Path
from socket import socket

from eventlet import wsgi
from swift.common import utils

# Swift would otherwise need /etc/swift/swift.conf and a syslog daemon.
utils.HASH_PATH_SUFFIX = b"test"
utils.logs.ThreadSafeSysLogHandler = lambda **_: logging.StreamHandler()

from swift.account.server import AccountController
from swift.common.http_protocol import SwiftHttpProtocol
from swift.common.middleware import copy, listing_formats, slo, tempauth
from swift.common.middleware.s3api import s3api
from swift.common.ring import RingBuilder
from swift.container.server import ContainerController
from swift.obj.server import ObjectController
from swift.proxy.server import Application

WsgiApp = Callable[..., Iterable[bytes]]
Settings = dict[str, str]

HOST = "127.0.0.1"
DEVICE = "disk"
STORAGE_SERVERS = {"account": AccountController, "container": ContainerController, "object": ObjectController}


def serve(listener: socket, app: WsgiApp) -> None:
    wsgi.server(listener, app, protocol=SwiftHttpProtocol, capitalize_response_headers=False, log_output=False)


def write_ring(path: Path, listener: socket) -> None:
    """Writes the file that tells Swift where one kind of data lives: here, in one copy on one server."""
    builder = RingBuilder(part_power=1, replicas=1, min_part_hours=0)
    builder.add_dev(dict(ip=HOST, port=listener.getsockname()[1], device=DEVICE, region=1, zone=1, weight=1))
    builder.rebalance()
    builder.get_ring().save(str(path))


def s3_proxy(settings: Settings) -> WsgiApp:
    # In the order that a request passes through them. Multipart uploads need `slo`.
    pipeline = {
        listing_formats: {},
        s3api: {"auth_pipeline_check": "false"},
        tempauth: {"user_test_tester": os.environ["AWS_SECRET_ACCESS_KEY"] + " .admin"},
        copy: {},
        slo: {},
    }
    proxy = Application(settings | {"account_autocreate": "true"})
    app = proxy
    for middleware, options in reversed(pipeline.items()):
        app = middleware.filter_factory(settings, **options)(app)
        # Swift's own loader sets these on each middleware.
        app._pipeline_final_app = proxy
        app._pipeline_request_logging_app = proxy
    return app


def main() -> None:
    folder, port = Path(sys.argv[1]).resolve(), int(sys.argv[2])
    (folder / DEVICE).mkdir()
    settings = dict(
        swift_dir=str(folder), devices=str(folder), mount_check="false", fallocate_reserve="0", log_level="WARNING"
    )
    listeners = {kind: eventlet.listen((HOST, 0)) for kind in STORAGE_SERVERS}
    # A server may read another's ring as it starts, so all the rings are written first.
    for kind, listener in listeners.items():
        write_ring(folder / f"{kind}.ring.gz", listener)
    for kind, listener in listeners.items():
        eventlet.spawn(serve, listener, STORAGE_SERVERS[kind](settings))
    proxy = s3_proxy(settings)
    serve(eventlet.listen((HOST, port), reuse_port=False), proxy)


if __name__ == "__main__":
    main()
