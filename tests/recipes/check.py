"""Runs the programs in docs/recipes.md, as they are written, against servers on 127.0.0.1.

Each program gets an empty home folder with a profile that assumes a role. The servers accept only
requests that botocore would have signed the same way, and tokens are compared with those of AWS's
own generators.
"""

import base64
import hashlib
import json
import re
import subprocess
import tempfile
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import datetime
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from typing import Any
from unittest.mock import patch
from urllib.parse import parse_qsl, urlsplit

import botocore.session
import grpc
from aws_msk_iam_sasl_signer import MSKAuthTokenProvider
from botocore.auth import SigV4Auth
from botocore.awsrequest import AWSRequest
from botocore.credentials import CredentialProvider, Credentials

HERE = Path(__file__).resolve().parent
REGION = "eu-west-1"
PROFILE = f"""[default]
region = {REGION}
role_arn = arn:aws:iam::123456789012:role/service
role_session_name = service
source_profile = default
aws_access_key_id = user
aws_secret_access_key = secret/user
"""


def credentials_of(key_id: str) -> Credentials:
    """A session's key ID is its name, and the rest follows from that."""
    return Credentials(key_id, f"secret/{key_id}", None if key_id == "user" else f"token+{key_id}=")


def signer_of(method: str, path: str, headers: dict[str, str], body: bytes) -> tuple[str, str]:
    """Returns the key ID and the service that a request is signed with, if botocore agrees."""
    fields = r"Credential=([^/]+)/\d+/[^/]+/([^/]+)/aws4_request, ?SignedHeaders=(\S+), ?Signature=(\S+)"
    key_id, service, names, signature = re.findall(fields, headers["authorization"])[0]
    credentials = credentials_of(key_id)
    assert headers.get("x-amz-security-token") == credentials.token
    assert headers.get("x-amz-content-sha256") in (None, "UNSIGNED-PAYLOAD", hashlib.sha256(body).hexdigest())

    signed = {name: headers[name] for name in names.split(";")}
    request = AWSRequest(method, f"http://{headers['host']}{path}", signed, body)
    request.context["timestamp"] = headers["x-amz-date"]
    auth = SigV4Auth(credentials, service, REGION)
    assert auth.signature(auth.string_to_sign(request, auth.canonical_request(request)), request) == signature
    return key_id, service


@dataclass
class Call:
    key_id: str
    service: str
    path: str
    body: bytes


class Aws(ThreadingHTTPServer):
    """STS, S3 and X-Ray. It keeps the calls whose signatures are right, and hangs up on the others."""

    request_queue_size = 128

    def __init__(self) -> None:
        super().__init__(("127.0.0.1", 0), AwsHandler)
        self.calls: list[Call] = []
        self.objects: dict[str, bytes] = {}

    def calls_to(self, service: str) -> list[Call]:
        return [call for call in self.calls if call.service == service]

    def sessions(self) -> list[dict[str, str]]:
        """The parameters of each `AssumeRole`."""
        return [dict(parse_qsl(call.body.decode())) for call in self.calls_to("sts")]

    def run(self, program: str, *arguments: str) -> list[str]:
        """Runs a program with this server as its endpoint, and returns the lines that it printed."""
        with tempfile.TemporaryDirectory() as home:
            Path(home, ".aws").mkdir()
            Path(home, ".aws/config").write_text(PROFILE)
            endpoint = f"http://127.0.0.1:{self.server_port}"
            variables = {"HOME": home, "AWS_ENDPOINT_URL": endpoint, "AWS_EC2_METADATA_DISABLED": "true"}
            command = [HERE / "target/debug" / program, *arguments]
            return subprocess.check_output(command, env=variables, text=True, timeout=60).splitlines()


class AwsHandler(BaseHTTPRequestHandler):
    server: Aws

    def respond(self) -> None:
        headers = {name.lower(): value for name, value in self.headers.items()}
        body = self.rfile.read(int(headers.get("content-length", 0)))
        key_id, service = signer_of(self.command, self.path, headers, body)
        self.server.calls.append(Call(key_id, service, self.path, body))
        reply = b""
        if service == "sts":
            session = credentials_of(dict(parse_qsl(body.decode()))["RoleSessionName"])
            reply = f"""<AssumeRoleResponse><AssumeRoleResult><Credentials>
                <AccessKeyId>{session.access_key}</AccessKeyId><SecretAccessKey>{session.secret_key}</SecretAccessKey>
                <SessionToken>{session.token}</SessionToken><Expiration>2100-01-01T00:00:00Z</Expiration>
                </Credentials></AssumeRoleResult></AssumeRoleResponse>""".encode()
        elif self.command == "PUT":
            self.server.objects[self.path] = body
        elif self.command == "GET":
            reply = self.server.objects[self.path]
        self.send_response(200)
        self.send_header("content-length", str(len(reply)))
        self.send_header("etag", '"1"')
        self.send_header("last-modified", self.date_time_string())
        self.end_headers()
        self.wfile.write(reply)

    do_GET = do_POST = do_PUT = respond

    def log_message(self, *_: Any) -> None:
        pass


@contextmanager
def grpc_server() -> Iterator[tuple[str, list[tuple[str, str]]]]:
    """Yields the URL of a gRPC server that checks signatures, and who has signed its calls."""
    serving = b"\x08\x01"  # HealthCheckResponse { status: SERVING }
    signers = []

    def verify(path: str, context: grpc.ServicerContext) -> None:
        # grpcio keeps these two headers to itself.
        headers = {"host": f"127.0.0.1:{port}", "content-type": "application/grpc"}
        signers.append(signer_of("POST", path, headers | dict(context.invocation_metadata()), b""))

    def check(request: bytes, context: grpc.ServicerContext) -> bytes:
        verify("/grpc.health.v1.Health/Check", context)
        assert request == b"\x0a\x06orders"
        return serving

    def talk(requests: Iterator[bytes], context: grpc.ServicerContext) -> Iterator[bytes]:
        verify("/test.Chat/Talk", context)
        return (serving for _ in requests)

    services = {
        "grpc.health.v1.Health": {"Check": grpc.unary_unary_rpc_method_handler(check)},
        "test.Chat": {"Talk": grpc.stream_stream_rpc_method_handler(talk)},
    }
    handlers = [grpc.method_handlers_generic_handler(*service) for service in services.items()]
    server = grpc.server(ThreadPoolExecutor(), handlers)
    port = server.add_insecure_port("127.0.0.1:0")
    server.start()
    try:
        yield f"http://127.0.0.1:{port}", signers
    finally:
        server.stop(0)


def a_role_for_each_tenant(aws: Aws, program: str) -> None:
    aws.objects = {"/my-bucket/1/report.txt": b"one", "/my-bucket/2/report.txt": b"two"}
    assert aws.run(program) == ["one", "two"] * 20
    assert {(call.key_id, call.path) for call in aws.calls_to("s3")} == {
        ("tenant-1", "/my-bucket/1/report.txt"),
        ("tenant-2", "/my-bucket/2/report.txt"),
    }
    own, *tenants = sorted(aws.sessions(), key=lambda session: session["RoleSessionName"])
    assert (own["RoleSessionName"], len(tenants)) == ("service", 2)
    for number, session in zip("12", tenants):
        assert json.loads(session["Policy"])["Statement"][0]["Resource"] == f"arn:aws:s3:::my-bucket/{number}/*"
        assert (session["Tags.member.1.Key"], session["Tags.member.1.Value"]) == ("tenant", number)


def an_opentelemetry_exporter(aws: Aws, program: str) -> None:
    aws.run(program)
    [export] = aws.calls_to("xray")
    assert (export.key_id, export.path) == ("service", "/v1/traces")
    assert b"checkout" in export.body


def a_tonic_client(aws: Aws, program: str) -> None:
    with grpc_server() as (url, signers):
        assert aws.run(program, url) == ["Serving"]
        assert aws.run("two_way", url, "vpc-lattice-svcs") == ["Some(Serving)"]
        assert aws.run("two_way", url, "other", "unsigned") == ["Some(Serving)"]
        assert aws.run("two_way", url, "other") == ["no reply"]
    assert signers == [("service", "vpc-lattice-svcs")] * 2 + [("service", "other")]


def credentials_for_object_store(aws: Aws, program: str) -> None:
    assert aws.run(program) == ['b"hello"']
    assert [call.key_id for call in aws.calls_to("s3")] == ["service"] * 2
    assert len(aws.sessions()) == 1


def tokens_for_rds_and_msk(aws: Aws, program: str) -> None:
    token, password = aws.run(program)
    assert len(aws.sessions()) == 1
    session = credentials_of("service")

    class Provider(CredentialProvider):
        def load(self) -> Credentials:
            return session

    def decode(token: str) -> str:
        return base64.urlsafe_b64decode(token + "==").decode()

    def assert_same(ours: str, generate: Callable[[], str]) -> None:
        """Compares a URL with the one that `generate` makes at the same time, but for the client's name."""
        time = datetime.strptime(dict(parse_qsl(urlsplit(ours).query))["X-Amz-Date"], "%Y%m%dT%H%M%SZ")
        with patch("botocore.auth.get_current_datetime", return_value=time):
            urls = [ours, generate()]
        parts = [sorted(re.split("[?&]", re.sub("User-Agent=[^&]+", "User-Agent", url))) for url in urls]
        assert parts[0] == parts[1], parts

    msk = MSKAuthTokenProvider.generate_auth_token_from_credentials_provider
    assert_same(decode(token), lambda: decode(msk(REGION, Provider())[0]))
    rds = botocore.session.Session().create_client(
        "rds",
        REGION,
        aws_access_key_id=session.access_key,
        aws_secret_access_key=session.secret_key,
        aws_session_token=session.token,
    )
    assert_same(password, lambda: rds.generate_db_auth_token("db.abc.eu-west-1.rds.amazonaws.com", 5432, "jane+ro"))


CHECKS = [
    a_role_for_each_tenant,
    an_opentelemetry_exporter,
    a_tonic_client,
    credentials_for_object_store,
    tokens_for_rds_and_msk,
]


def build() -> None:
    """Compiles the program under each heading of the guide, and names it after that heading."""
    for old in HERE.glob("src/bin/guide_*.rs"):
        old.unlink()
    names = []
    for section in (HERE / "../../docs/recipes.md").read_text().split("\n## ")[1:]:
        names.append(section.splitlines()[0].lower().replace(" ", "_"))
        [program] = re.findall(r"```rust\n(.*?)```", section, re.DOTALL)
        (HERE / f"src/bin/guide_{names[-1]}.rs").write_text("#![deny(warnings)]\n" + program)
    assert names == [check.__name__ for check in CHECKS], "each recipe needs a check"
    subprocess.run(["cargo", "build", "--quiet"], cwd=HERE, check=True)


def main() -> None:
    build()
    for check in CHECKS:
        print(f"recipe {check.__name__} ... ", end="", flush=True)
        with Aws() as aws:
            threading.Thread(target=aws.serve_forever, daemon=True).start()
            check(aws, f"guide_{check.__name__}")
            aws.shutdown()
        print("ok")


if __name__ == "__main__":
    main()
