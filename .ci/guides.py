"""Runs the programs in the README and the guides, as they are written, against moto on loopback.

They are `no_run` as doctests, because they need a server. Each is found by its page and heading,
compiled against the crates that the tests use, and given only `AWS_ENDPOINT_URL` and keys. boto3
sets up what it needs, and checks what it did.
"""

import io
import json
import logging
import os
import random
import re
import subprocess
import tarfile
import tempfile
import threading
import urllib.request
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from http.client import HTTPConnection
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from typing import Any

import boto3
from moto.server import ThreadedMotoServer

ROOT = Path(__file__).resolve().parent.parent
CRATES = {"anyhow", "axum", "flate2", "quick_xml", "http", "serde_json", "tar", "tokio", "tokio_util", "tower", "tower_sigv4"}
KEYS = {"AWS_ACCESS_KEY_ID": "id", "AWS_SECRET_ACCESS_KEY": "secret"}
BUCKET = "my-bucket"
MIB = 1 << 20


def rustc_flags() -> list[str]:
    """Builds the tests' dependencies, and returns the flags that let a program use them."""
    command = ["cargo", "build", "--all-features", "--example", "presign", "--message-format=json"]
    output = subprocess.run(command, cwd=ROOT, check=True, stdout=subprocess.PIPE, text=True).stdout
    flags = []
    for message in map(json.loads, output.splitlines()):
        if message["reason"] == "compiler-artifact" and message["target"]["name"] in CRATES:
            libraries = [Path(name) for name in message["filenames"] if name.endswith(".rlib")]
            for library in libraries:
                flags += ["--extern", f"{message['target']['name']}={library}", "-L", f"dependency={library.parent}"]
    return flags


class Guides:
    """The programs, a folder to run them in, and the server that they talk to."""

    def __init__(self, folder: Path, endpoint: str) -> None:
        self.folder = folder
        self.endpoint = endpoint
        self.flags = rustc_flags()

    def aws(self, service: str) -> Any:
        return boto3.client(service, "us-east-1", endpoint_url=self.endpoint)

    def compile(self, page: str, heading: str) -> Path:
        """Compiles the first program under a heading."""
        section = re.split(rf"^#+ {re.escape(heading)}$", (ROOT / page).read_text(), flags=re.MULTILINE)[1]
        source = self.folder / "program.rs"
        source.write_text(section.split("```rust,no_run\n")[1].split("```")[0])
        program = self.folder / "program"
        options = ["--edition=2024", "-Dwarnings", "-Cstrip=debuginfo", "-o", str(program)]
        subprocess.run(["rustc", *options, *self.flags, str(source)], cwd=ROOT, check=True)
        return program

    def run(self, program: Path, **variables: str) -> "subprocess.CompletedProcess[str]":
        isolation = {"HOME": str(self.folder), "AWS_EC2_METADATA_DISABLED": "true"}
        environment = {**isolation, **KEYS, "AWS_ENDPOINT_URL": self.endpoint, **variables}
        return subprocess.run([program], cwd=self.folder, env=environment, capture_output=True, text=True, timeout=120)

    def output(self, program: Path, **variables: str) -> str:
        ran = self.run(program, **variables)
        assert ran.returncode == 0, ran.stderr
        return ran.stdout


@contextmanager
def cutting_relay(endpoint: str, after_cut: Callable[[], object]) -> Iterator[str]:
    """A relay that hangs up after the first MiB of each body."""

    class Relay(BaseHTTPRequestHandler):
        def do_GET(self) -> None:
            upstream = HTTPConnection(endpoint.removeprefix("http://"))
            upstream.request(self.command, self.path, headers=dict(self.headers))
            response = upstream.getresponse()
            body = response.read()
            self.send_response_only(response.status)
            for name, value in response.getheaders():
                self.send_header(name, value)
            self.end_headers()
            self.wfile.write(body[:MIB])
            if len(body) > MIB:
                after_cut()

        do_HEAD = do_GET

    with ThreadingHTTPServer(("127.0.0.1", 0), Relay) as relay:
        threading.Thread(target=relay.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{relay.server_port}"
        relay.shutdown()


def whole_program(guides: Guides) -> None:
    data = random.Random(1).randbytes(20 * MIB)
    (guides.folder / "backup.tar").write_bytes(data)
    tables, stored = guides.output(guides.compile("README.md", "A whole program")).splitlines()
    assert json.loads(tables)["TableNames"] == ["users"], tables
    assert stored == f"stored {len(data)} bytes", stored
    assert guides.aws("s3").get_object(Bucket=BUCKET, Key="backup.tar")["Body"].read() == data


def calling_services(guides: Guides) -> None:
    user = {"id": {"S": "42"}, "name": {"S": "Ada"}}
    guides.aws("dynamodb").put_item(TableName="users", Item=user)
    sqs = guides.aws("sqs")
    queue = sqs.create_queue(QueueName="jobs")["QueueUrl"]
    identity = guides.output(guides.compile("docs/services.md", "Calling services"))
    assert guides.aws("sts").get_caller_identity()["Arn"] in identity, identity
    assert json.loads(sqs.receive_message(QueueUrl=queue)["Messages"][0]["Body"]) == user
    assert guides.aws("s3").get_object(Bucket=BUCKET, Key="notes/50% done.txt")["Body"].read() == b"half"


def reading_a_refusal(guides: Guides) -> None:
    program = guides.compile("docs/retries.md", "Errors and retries")
    assert guides.output(program) == "{}\n"
    guides.aws("s3").put_object(Bucket=BUCKET, Key="settings.json", Body=b'{"a": 1}')
    assert guides.output(program) == '{"a": 1}\n'


def long_poll(guides: Guides) -> None:
    sqs = guides.aws("sqs")
    queue = sqs.create_queue(QueueName="slow")["QueueUrl"]
    program = guides.compile("docs/retries.md", "Timeouts")
    # The message comes after the client's own timeout, and there is no second attempt to find it.
    sqs.send_message(QueueUrl=queue, MessageBody="late", DelaySeconds=7)
    assert guides.output(program, QUEUE_URL=queue, AWS_MAX_ATTEMPTS="1") == '"late"\n'


def downloading(guides: Guides) -> None:
    data = random.Random(2).randbytes(3 * MIB + 1)
    s3 = guides.aws("s3")
    s3.put_object(Bucket=BUCKET, Key="backup.tar", Body=data)
    program = guides.compile("docs/downloads.md", "Downloads")
    cuts = []
    with cutting_relay(guides.endpoint, lambda: cuts.append(None)) as relay:
        guides.output(program, AWS_ENDPOINT_URL=relay)
    assert len(cuts) == 3 and (guides.folder / "restored.tar").read_bytes() == data

    # moto gives this object a composite checksum that looks like a whole object's.
    s3.upload_fileobj(io.BytesIO(data * 4), BUCKET, "backup.tar")
    guides.output(program)
    data *= 4

    def replace() -> None:
        s3.put_object(Bucket=BUCKET, Key="backup.tar", Body=data[::-1])

    with cutting_relay(guides.endpoint, replace) as relay:
        ran = guides.run(program, AWS_ENDPOINT_URL=relay)
    assert ran.returncode != 0 and "was replaced" in ran.stderr, ran.stderr
    assert (guides.folder / "restored.tar").read_bytes() == data


def unpacking_a_stream(guides: Guides) -> None:
    data = random.Random(5).randbytes(9 * MIB)
    packed = io.BytesIO()
    with tarfile.open(fileobj=packed, mode="w") as archive:
        member = tarfile.TarInfo("file")
        member.size = len(data)
        archive.addfile(member, io.BytesIO(data))
    guides.aws("s3").put_object(Bucket=BUCKET, Key="data.tar", Body=packed.getvalue())
    guides.output(guides.compile("docs/downloads.md", "As a stream"))
    assert (guides.folder / "unpacked/file").read_bytes() == data


def listing(guides: Guides) -> None:
    keys = [f"photos/{index:04} {['plain', 'Tom & <Jerry>'][index % 2]}" for index in range(1003)]
    s3 = guides.aws("s3")
    for key in keys:
        s3.put_object(Bucket=BUCKET, Key=key)
    assert guides.output(guides.compile("docs/downloads.md", "Listing what to download")).splitlines() == keys


def fake_service(guides: Guides) -> None:
    guides.output(guides.compile("docs/stack.md", "A fake service in a test"))


def blocking_program(guides: Guides) -> None:
    guides.aws("s3").put_object(Bucket=BUCKET, Key="notes/50% done.txt", Body=b"blocked")
    assert guides.output(guides.compile("docs/stack.md", "A blocking program")) == "blocked\n"


def layers_in_a_client(guides: Guides) -> None:
    seen = guides.output(guides.compile("docs/stack.md", "Layers in a client"))
    assert seen.startswith("HEAD: Some(200) after "), seen


def presigning(guides: Guides) -> None:
    upload, download = guides.output(guides.compile("docs/presigning.md", "Presigned URLs and tokens")).split()
    assert upload.startswith(guides.endpoint) and download.startswith(guides.endpoint)
    urllib.request.urlopen(urllib.request.Request(upload, b"cat", {"content-type": "image/png"}, method="PUT"))
    assert urllib.request.urlopen(download).read() == b"cat"


def writing_an_upload(guides: Guides) -> None:
    program = guides.compile("docs/uploads.md", "Writing into an upload")
    s3 = guides.aws("s3")
    dump = guides.folder / "pg_dump"
    for status in [1, 0]:
        dump.write_text(f"#!/bin/sh\nhead -c {20 * MIB} /dev/zero\nexit {status}\n")
        dump.chmod(0o755)
        ran = guides.run(program, PATH=f"{guides.folder}:{os.defpath}")
        stored = s3.list_objects_v2(Bucket=BUCKET, Prefix="dump.sql").get("Contents", [])
        assert ran.returncode == status, ran.stderr
        assert [entry["Size"] for entry in stored] == ([] if status else [20 * MIB])
        assert "Uploads" not in s3.list_multipart_uploads(Bucket=BUCKET)


def tar_and_gzip(guides: Guides) -> None:
    data = random.Random(3).randbytes(MIB)
    (guides.folder / "data").mkdir()
    (guides.folder / "data/file").write_bytes(data)
    guides.output(guides.compile("docs/uploads.md", "Writing from blocking code"))
    stored = guides.aws("s3").get_object(Bucket=BUCKET, Key="data.tar.gz")["Body"].read()
    with tarfile.open(fileobj=io.BytesIO(stored), mode="r:gz") as archive:
        file = archive.extractfile("data/file")
        assert file and file.read() == data


def resuming_an_upload(guides: Guides) -> None:
    data = random.Random(4).randbytes(20 * MIB)
    (guides.folder / "backup.tar").write_bytes(data)
    s3 = guides.aws("s3")
    where = {"Bucket": BUCKET, "Key": "backup.tar"}
    upload_id = s3.create_multipart_upload(**where, Metadata={"run": "first"})["UploadId"]
    s3.upload_part(**where, UploadId=upload_id, PartNumber=1, Body=data[: 6 * MIB])
    (guides.folder / "backup.id").write_text(upload_id)
    guides.output(guides.compile("docs/uploads.md", "Resuming"))
    stored = s3.get_object(**where)
    assert stored["Metadata"] == {"run": "first"} and stored["ETag"].endswith('-4"'), stored
    assert stored["Body"].read() == data and not (guides.folder / "backup.id").exists()


CHECKS = [
    whole_program,
    calling_services,
    reading_a_refusal,
    long_poll,
    downloading,
    unpacking_a_stream,
    listing,
    fake_service,
    blocking_program,
    layers_in_a_client,
    presigning,
    writing_an_upload,
    tar_and_gzip,
    resuming_an_upload,
]


def main() -> None:
    for name in [name for name in os.environ if name.startswith("AWS_")]:
        del os.environ[name]
    os.environ.update(KEYS, AWS_EC2_METADATA_DISABLED="true", no_proxy="127.0.0.1")
    logging.getLogger("werkzeug").setLevel(logging.ERROR)
    moto = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    moto.start()
    with tempfile.TemporaryDirectory() as folder:
        guides = Guides(Path(folder), f"http://127.0.0.1:{moto.get_host_and_port()[1]}")
        guides.aws("s3").create_bucket(Bucket=BUCKET)
        guides.aws("dynamodb").create_table(
            TableName="users",
            KeySchema=[{"AttributeName": "id", "KeyType": "HASH"}],
            AttributeDefinitions=[{"AttributeName": "id", "AttributeType": "S"}],
            BillingMode="PAY_PER_REQUEST",
        )
        for check in CHECKS:
            check(guides)
            print(f"{check.__name__} ... ok", flush=True)
    moto.stop()


if __name__ == "__main__":
    main()
