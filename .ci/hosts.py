"""Lists the hosts of the requests that botocore signs, for the test of `Signer::from_host`.

    hosts.py > cases.txt

Each line is a host, a signing name and a region (`*` for SigV4a), read from a signed request. A
host that is signed in two ways has two lines. Nothing is sent. This shares no code with
endpoints.py, so that a mistake there cannot hide itself.

Needs `pip install 'botocore[crt]'`, since botocore leaves SigV4a to the CRT.
"""

import gc
import json
import os
import re
import tempfile
from collections import defaultdict
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from itertools import product
from typing import Any, NoReturn
from urllib.parse import urlsplit

from botocore import exceptions
from botocore.awsrequest import AWSPreparedRequest
from botocore.client import BaseClient
from botocore.config import Config
from botocore.model import OperationModel, ServiceModel, Shape
from botocore.session import Session

Call = tuple[str, dict[str, Any]]  # operation, arguments

ACCOUNT = "111122223333"
# One region of each partition, and the home of most global services.
PARTITION_OF = {
    "us-east-1": "aws",
    "eu-west-1": "aws",
    "cn-north-1": "aws-cn",
    "us-gov-east-1": "aws-us-gov",
    "eusc-de-east-1": "aws-eusc",
    "us-iso-east-1": "aws-iso",
    "us-isob-east-1": "aws-iso-b",
    "eu-isoe-west-1": "aws-iso-e",
    "us-isof-east-1": "aws-iso-f",
}


def arn(service: str, resource: str, region: str = "<region>") -> str:
    return f"arn:<partition>:{service}:{region}:{ACCOUNT}:{resource}"


OUTPOST_ID = "op-0a1b2c3d4e5f60718"
OUTPOST = "outpost/" + OUTPOST_ID
# Values for the arguments that can move a request to another host, by their name in the rules.
RESOURCES = {
    "cloudfront-keyvaluestore": {"KvsARN": [arn("cloudfront", "key-value-store/a1b2", region="")]},
    "dynamodb": {"ResourceArn": [arn("dynamodb", "table/orders")]},
    "dynamodbstreams": {
        "StreamArn": [arn("dynamodb", "table/orders/stream/2025")],
        "ShardIterator": [arn("dynamodb", "table/orders/stream/2025|1|AAAA")],
    },
    "eventbridgev2": {"EventBusArn": [arn("events", "event-bus/orders")]},
    "events": {"EndpointId": ["abcde.veo"]},
    "kinesis": {
        "StreamId": ["a1b2c3d4e5f6g7h8i9j0-xyz"],
        "StreamARN": [arn("kinesis", "stream/clicks")],
        "ConsumerARN": [arn("kinesis", "stream/clicks/consumer/app:1")],
        "ChannelARN": [arn("kinesis", "channel/c1d2")],
        "QueueARN": [arn("kinesis", "queue/q1r2")],
        "ResourceARN": [arn("kinesis", name) for name in ("stream/clicks", "channel/c1d2", "queue/q1r2")],
    },
    "networkmanager": {"ResourceARN": [arn("networkmanager", "network-scope/n1")]},
    "opensearchmemory": {"SpaceId": ["s1t2u3"]},
    "s3": {
        "Bucket": [
            "photos",
            "photos.example.com",
            "photos--euw1-az1--x-s3",
            "photos--euw1-az1--xa-s3",
            f"photos-o{OUTPOST_ID[3:]}a1b2c3d4e5f6g7h8i9j0k1l2m--op-s3",
            arn("s3", "accesspoint/photos"),
            arn("s3", "accesspoint/mfzwi23gnjvgw.mrap", region=""),
            arn("s3-object-lambda", "accesspoint/photos"),
            arn("s3-outposts", OUTPOST + "/accesspoint/photos"),
        ],
        "CopySource": [],
        "Key": [],
        "Prefix": [],
    },
    "s3control": {
        "AccountId": [ACCOUNT],
        "AccessPointName": ["photos--euw1-az1--xa-s3", arn("s3-outposts", OUTPOST + "/accesspoint/photos")],
        "Bucket": ["photos--euw1-az1--x-s3", arn("s3-outposts", OUTPOST + "/bucket/photos")],
        "OutpostId": [OUTPOST_ID],
        "ResourceArn": [arn("s3express", "bucket/photos--euw1-az1--x-s3")],
    },
    "s3tables": {"TableResourceArn": [arn("s3tables", "bucket/lake/table/t1")]},
    "sesv2": {"EndpointId": ["abc123.456def"]},
}
# How botocore says that there is no such endpoint, such as FIPS for S3 in China.
NO_ENDPOINT = (
    exceptions.EndpointProviderError,
    exceptions.InvalidEndpointConfigurationError,
    exceptions.ParamValidationError,
    exceptions.UnsupportedS3AccesspointConfigurationError,
    exceptions.UnsupportedS3ConfigurationError,
    exceptions.UnsupportedS3ControlConfigurationError,
)


class Built(BaseException):
    """Carries a request out of botocore. Its retries would catch an `Exception`."""


def intercept(request: AWSPreparedRequest, **_: Any) -> NoReturn:
    raise Built(request)


def filler(shape: Shape) -> Any:
    """Returns the least that botocore can serialize as `shape`."""
    if shape.type_name == "structure":
        return {name: filler(shape.members[name]) for name in shape.required_members}
    others = {"list": [], "map": {}, "blob": b"", "boolean": False, "string": "a1b2c3"}
    return others.get(shape.type_name, 1)


def routing(operation: OperationModel) -> str:
    """Operations that agree in this go to the same hosts."""
    static = [(parameter.name, parameter.value) for parameter in operation.static_context_parameters]
    dynamic = sorted(parameter.name for parameter in operation.context_parameters)
    return repr((operation.endpoint, static, dynamic, operation.auth_type, operation.auth))


def calls(model: ServiceModel) -> Iterator[Call]:
    operations = (model.operation_model(name) for name in model.operation_names)
    for operation in {routing(operation): operation for operation in operations}.values():
        required = filler(operation.input_shape) if operation.input_shape else {}
        if model.service_name == "s3control" and "AccountId" in required:
            required["AccountId"] = ACCOUNT
        yield operation.name, required
        for parameter in operation.context_parameters:
            # A KeyError here means that a newer botocore has a kind of resource to add above.
            for value in RESOURCES[model.service_name][parameter.name]:
                yield operation.name, required | {parameter.member_name: value}


def placed(arguments: dict[str, Any], region: str, partition: str) -> dict[str, Any]:
    return {
        name: value.replace("<region>", region).replace("<partition>", partition) if isinstance(value, str) else value
        for name, value in arguments.items()
    }


def line_for(request: AWSPreparedRequest) -> str | None:
    """Returns None for a request that has no SigV4 or SigV4a signature."""
    headers = {name.lower(): v.decode() if isinstance(v, bytes) else v for name, v in request.headers.items()}
    credential = re.search(r"Credential=([^,]+)/aws4_request", headers.get("authorization", ""))
    if not credential:
        return None
    scope = credential[1].split("/")
    return f"{urlsplit(request.url).hostname} {scope[-1]} {headers.get('x-amz-region-set', scope[-2])}"


def lines_of_client(client: BaseClient, to_make: list[Call]) -> Iterator[str | None]:
    # Making clients is most of the run time, so one serves for FIPS and dual-stack too.
    variant: dict[str, bool] = {}
    client.meta.events.register("before-endpoint-resolution", lambda builtins, **_: builtins.update(variant))
    for fips, dual_stack, (operation, arguments) in product((False, True), (False, True), to_make):
        variant.update({"AWS::UseFIPS": fips, "AWS::UseDualStack": dual_stack})
        try:
            # The client has no method for an operation that needs HTTP/2, but can build its request.
            client._make_api_call(operation, arguments)
        except Built as built:
            yield line_for(built.args[0])
        except NO_ENDPOINT:
            pass


def lines_of_service(session: Session, service: str) -> Iterator[str | None]:
    model = session.get_service_model(service)
    loader = session.get_component("data_loader")
    rules = json.dumps(loader.load_service_model(service, "endpoint-rule-set-1")["rules"])
    # A region that the rules single out may have a host of its own.
    regions = PARTITION_OF | {
        region: partition["id"]
        for partition in loader.load_data("partitions")["partitions"]
        for region in partition["regions"]
        if f'"{region}"' in rules and (region == "aws-global" or "global" not in region)
    }
    accounts = [None, ACCOUNT] if "AccountIdEndpointMode" in rules else [None]
    by_preference: dict[str | None, list[Call]] = defaultdict(list)
    for call in calls(model):
        # Outposts take either algorithm, and only SigV4 says which region their host is in.
        by_preference["sigv4" if service == "s3" and OUTPOST_ID[3:] in str(call) else None].append(call)
    for (region, partition), account, preference in product(regions.items(), accounts, by_preference):
        client = session.create_client(
            service,
            region,
            aws_access_key_id="AKIDEXAMPLE",
            aws_secret_access_key="example",
            aws_account_id=account,
            config=Config(auth_scheme_preference=preference, parameter_validation=False),
        )
        to_make = [(name, placed(given, region, partition)) for name, given in by_preference[preference]]
        yield from lines_of_client(client, to_make)


def lines_of_batch(services: list[str]) -> set[str]:
    """A session is slow to start but keeps every model that it loads, so each batch has its own."""
    # Scanning the models for cycles over and over is slow, so it is done once a batch.
    gc.disable()
    gc.collect()
    session = Session()
    session.register("before-send", intercept)
    lines: set[str] = set()
    for service in services:
        if session.get_service_model(service).signature_version == "bearer":
            continue
        found = set(lines_of_service(session, service))
        if not found:
            raise RuntimeError(f"botocore built no request for {service}")
        lines.update(line for line in found if line)
    return lines


def main() -> None:
    with tempfile.TemporaryDirectory() as home:
        # The user's own settings and credentials must play no part.
        for name in [name for name in os.environ if name.startswith(("AWS_", "BOTO_"))]:
            del os.environ[name]
        os.environ.update(HOME=home, AWS_EC2_METADATA_DISABLED="true")
        services = Session().get_available_services()
        batches = [services[start : start + 15] for start in range(0, len(services), 15)]
        with ProcessPoolExecutor(max_workers=2) as pool:
            print(*sorted(set().union(*pool.map(lines_of_batch, batches))), sep="\n")


if __name__ == "__main__":
    main()
