"""Lists where botocore's clients send each service's requests, for the test of `Config::endpoint`.

    sweep.py > cases.jsonl

Each line is a service: its names, the variable that botocore takes its endpoint from, and for each
region and variant what its operations resolve to, as `URL SIGNING-NAME SIGNING-REGION`. The list
is empty where botocore refuses. Nothing is sent. This shares no code with services.py, so that a
mistake there cannot hide itself.
"""

import gc
import json
import os
import tempfile
from itertools import product
from typing import Any

from botocore.client import BaseClient
from botocore.config import Config
from botocore.model import OperationModel
from botocore.session import Session

from hosts import NO_ENDPOINT

# Every partition, the home of most global services, and a region that botocore has never heard of.
REGIONS = [
    "us-east-1",
    "eu-west-1",
    "ap-east-9",
    "cn-north-1",
    "us-gov-east-1",
    "us-gov-west-1",
    "eusc-de-east-1",
    "us-iso-east-1",
    "us-isob-east-1",
    "eu-isoe-west-1",
    "us-isof-east-1",
]
EMULATOR = "http://127.0.0.1:4566"


def new_client(session: Session, service: str, region: str) -> BaseClient:
    # As version 2 of the AWS CLI does, use S3's regional host in us-east-1 too.
    # Of a service that takes both SigV4 and SigV4a, ask for the one that needs no feature.
    config = Config(s3={"us_east_1_regional_endpoint": "regional"}, signature_version="v4")
    return session.create_client(service, region, aws_access_key_id="a", aws_secret_access_key="s", config=config)


def resolve(client: BaseClient, operation: OperationModel) -> str | None:
    context: dict[str, Any] = {}
    try:
        url, _, _ = client._resolve_endpoint_ruleset(operation, {}, context)
    except NO_ENDPOINT:
        return None
    signing = context.get("signing", {})
    name = signing.get("signing_name", client._request_signer.signing_name)
    region = signing.get("region", client._request_signer.region_name)
    return f"{url.rstrip('/')} {name} {region}"


def describe(session: Session, service: str) -> dict[str, Any]:
    model = session.get_service_model(service)
    loader = session.get_component("data_loader")
    rules = json.dumps(loader.load_service_model(service, "endpoint-rule-set-1")["rules"])
    singled_out = [
        region
        for partition in loader.load_data("partitions")["partitions"]
        for region in partition["regions"]
        if f'"{region}"' in rules and "global" not in region
    ]
    # An operation can pick a host of its own, as a control plane's do.
    operations = (model.operation_model(name) for name in model.operation_names)
    routes = {repr(operation.static_context_parameters): operation for operation in operations}.values()

    cases = []
    for region in sorted({*REGIONS, *singled_out}):
        client = new_client(session, service, region)
        # Making clients is most of the run time, so one serves for FIPS and dual-stack too.
        variant: dict[str, bool] = {}
        client.meta.events.register("before-endpoint-resolution", lambda builtins, **_: builtins.update(variant))
        for fips, dual_stack in product((False, True), repeat=2):
            variant.update({"AWS::UseFIPS": fips, "AWS::UseDualStack": dual_stack})
            found = {resolve(client, operation) for operation in routes}
            cases.append([region, fips, dual_stack, sorted(filter(None, found))])

    variable = "AWS_ENDPOINT_URL_" + model.service_id.upper().replace(" ", "_").replace("-", "_")
    os.environ[variable] = EMULATOR
    client = new_client(session, service, "eu-west-1")
    del os.environ[variable]
    return {
        "name": service,
        "id": model.service_id,
        "takes_sigv4": model.signature_version in ("v4", "s3", "s3v4"),
        "variable": variable,
        "configured": sorted(filter(None, {resolve(client, operation) for operation in routes})),
        "cases": cases,
    }


def main() -> None:
    with tempfile.TemporaryDirectory() as home:
        # The user's own settings and credentials must play no part.
        for name in [name for name in os.environ if name.startswith(("AWS_", "BOTO_"))]:
            del os.environ[name]
        os.environ.update(HOME=home, AWS_EC2_METADATA_DISABLED="true")
        # Scanning the models for cycles over and over is slow, so it is done once a batch.
        gc.disable()
        services = Session().get_available_services()
        for start in range(0, len(services), 15):
            gc.collect()
            session = Session()
            for service in services[start : start + 15]:
                print(json.dumps(describe(session, service)))


if __name__ == "__main__":
    main()
