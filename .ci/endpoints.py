"""Makes the table of `Signer::from_host` from the endpoint rules in botocore.

    endpoints.py table > src/host/endpoints.txt

Needs `pip install botocore`; .ci/run names the version that the table was made from. hosts.py
checks the result by another route.
"""

import json
import re
import sys
from collections import defaultdict
from collections.abc import Iterator
from itertools import product
from typing import Any, NamedTuple

import botocore
from botocore.endpoint_provider import EndpointProvider
from botocore.exceptions import EndpointResolutionError
from botocore.loaders import Loader

Json = dict[str, Any]

LOADER = Loader()
PARTITIONS = LOADER.load_data("partitions")
DOMAINS = {p["outputs"][key] for p in PARTITIONS["partitions"] for key in ("dnsSuffix", "dualStackDnsSuffix")}
DOMAINS.add("on.aws")
REGION = re.compile(r"[a-z]{2}-[a-z]+-\d")

# Stands for any resource or account. A Kinesis stream ID needs exactly this length.
ID = "0" * 20
# What to give the rules' parameters that carry a resource. `{arn}` is an ARN less its resource.
RESOURCES = {
    "AccountId": [ID],
    "ChannelARN": ["{arn}channel/" + ID],
    "EndpointId": [ID],
    "KvsARN": [f"arn:{{partition}}:cloudfront::{ID}:key-value-store/{ID}"],
    "QueueARN": ["{arn}queue/" + ID],
    "SpaceId": [ID],
    "StreamARN": ["{arn}stream/" + ID],
    "StreamId": [ID + "-000"],
    "TableResourceArn": ["{arn}bucket/" + ID],
}


class Answer(NamedTuple):
    host: str  # begins with `*.` in place of a resource
    name: str
    region: str  # `*` for SigV4a


def regions_for(rules: Json, every: bool) -> Iterator[tuple[str, str]]:
    """Yields two regions of each partition and those that the rules name, the commercial ones first."""
    text = json.dumps(rules)
    for partition in PARTITIONS["partitions"]:
        real = sorted((region for region in partition["regions"] if "global" not in region), reverse=True)
        chosen = real[:2] + [region for region in real[2:] if every or region in text]
        chosen += ["aws-global"] if partition["id"] == "aws" else []
        yield from ((region, partition["id"]) for region in chosen)


def routes(model: Json) -> dict[str, set[str]]:
    """Maps each set of static parameters, as JSON, to the host prefixes that go with it."""
    prefixes: dict[str, set[str]] = defaultdict(set, {"{}": {""}})
    for operation in model["operations"].values():
        static = {name: given["value"] for name, given in operation.get("staticContextParams", {}).items()}
        prefix = operation.get("endpoint", {}).get("hostPrefix", "")
        # The rules of S3 Control put the account in front themselves.
        prefixes[json.dumps(static, sort_keys=True)].add(re.sub("{.*}", ID, prefix.replace("{AccountId}.", "")))
    return prefixes


def answers(service: str, every_region: bool = False) -> Iterator[Answer]:
    model = LOADER.load_service_model(service, "service-2")
    metadata = model["metadata"]
    if metadata.get("signatureVersion") not in ("v4", "s3", "s3v4"):
        return
    rules = LOADER.load_service_model(service, "endpoint-rule-set-1")
    provider = EndpointProvider(rules, PARTITIONS)
    resources = [{}] + [{name: value} for name in RESOURCES if name in rules["parameters"] for value in RESOURCES[name]]
    both = (False, True)
    for (region, partition), (static, prefixes), resource, fips, dual_stack in product(
        regions_for(rules, every_region), routes(model).items(), resources, both, both
    ):
        arn = f"arn:{partition}:{service}:{region}:{ID}:"
        given = {"Region": region, "UseFIPS": fips, "UseDualStack": dual_stack, "AccountIdEndpointMode": "preferred"}
        given |= json.loads(static) | {k: v.format(arn=arn, partition=partition) for k, v in resource.items()}
        try:
            endpoint = provider.resolve_endpoint(**{k: v for k, v in given.items() if k in rules["parameters"]})
        except EndpointResolutionError:
            continue
        auth = (endpoint.properties.get("authSchemes") or [{}])[0]
        name = auth.get("signingName") or metadata.get("signingName") or metadata["endpointPrefix"]
        signed_for = ",".join(auth.get("signingRegionSet") or [auth.get("signingRegion", region)])
        host = endpoint.url.split("/")[2]
        if "global" not in signed_for and "aws-global" not in host and ":" not in host:
            yield from (Answer(re.sub(r"^(0+\.)+", "*.", prefix + host), name, signed_for) for prefix in prefixes)


def pattern_of(answer: Answer) -> str | None:
    """Returns the key that holds for every region, if the host has its region as a label."""
    if answer.region == "*":
        return None
    front, found, rest = f".{answer.host}".partition(f".{answer.region}.")
    if found and front and front != ".*" and rest in DOMAINS:
        return front[1:].removesuffix(".dualstack").replace("-fips", "")
    if found and front in ("", ".*"):
        return answer.host.replace(answer.region, "{region}")
    return None


def print_table() -> None:
    names: dict[str, set[str]] = defaultdict(set)
    hosts: dict[str, Answer] = {}
    for service in LOADER.list_available_services("service-2"):
        found = list(answers(service))
        # A host that has a region but fits no pattern takes a row for every region.
        if any(REGION.search(answer.host) and not pattern_of(answer) for answer in found):
            found = list(answers(service, every_region=True))
        for answer in found:
            if pattern := pattern_of(answer):
                names[pattern].add(answer.name)
            # A global host is also the fallback of other partitions. The first answer is its own.
            elif hosts.setdefault(answer.host, answer).name != answer.name:
                sys.exit(f"{answer.host} has two signing names")
    print(f"# Generated by .ci/endpoints.py from the endpoint rules in botocore {botocore.__version__}.")
    print("# LABELS [SIGNING-NAME]: what stands before the region, less `-fips`, and its name if that differs.")
    print("# {region}.REST SIGNING-NAME: a host that has its region first.")
    print("# HOST SIGNING-NAME REGION: a host of another shape. The region `*` means SigV4a.")
    print("# A leading `*.` stands for the labels that name a resource or an account.")
    for pattern, (name, *others) in sorted(names.items()):
        # Labels that two signing names share do not tell which is meant.
        if not others:
            print(pattern if pattern == name else f"{pattern} {name}")
    for answer in sorted(hosts.values()):
        print(*answer)


if __name__ == "__main__":
    if sys.argv[1:] != ["table"]:
        sys.exit(__doc__)
    print_table()
