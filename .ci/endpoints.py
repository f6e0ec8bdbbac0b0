"""Reads AWS's endpoint rules from botocore, for `Signer::from_host`.

    endpoints.py table > src/host/endpoints.txt   the table that the crate carries
    endpoints.py cases > cases.txt                     every host with its answer, for the tests

Needs `pip install botocore`; .ci/run names the version that the table was made from.
"""

import re
import sys
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import botocore
from botocore.endpoint_provider import EndpointProvider
from botocore.exceptions import EndpointResolutionError
from botocore.loaders import Loader

Case = tuple[str, str, str]  # host, signing name, region or "*"

LOADER = Loader()
PARTITIONS = LOADER.load_data("partitions")
# Every "-global" name, and two real regions of each partition, the commercial one first.
REGIONS = [
    region
    for partition in PARTITIONS["partitions"]
    for names in [sorted(partition["regions"], reverse=True)]
    for region in [n for n in names if "global" not in n][:2] + [n for n in names if n == "aws-global"]
]
DOMAINS = {p["outputs"][key] for p in PARTITIONS["partitions"] for key in ("dnsSuffix", "dualStackDnsSuffix")}
REGIONAL = re.compile(r"(.+?)(?:\.dualstack)?\.([a-z]{2,4}(?:-[a-z]+){1,2}-\d+)\.(.+)")
# botocore has no model for the first. The second is a data plane that its rules do not list.
EXTRA = {"transcribestreaming": "transcribe", "aps-workspaces": "aps"}

ACCOUNT = "123456789012"
BUCKETS = [
    "bucket",
    "bucket--usw2-az1--x-s3",
    "arn:{partition}:s3:{region}:" + ACCOUNT + ":accesspoint:name",
    "arn:{partition}:s3-object-lambda:{region}:" + ACCOUNT + ":accesspoint/name",
    "arn:{partition}:s3-outposts:{region}:" + ACCOUNT + ":outpost/op-01234567890123456/accesspoint/name",
    "arn:{partition}:s3::" + ACCOUNT + ":accesspoint:mfzwi23gnjvgw.mrap",
]


def resolve(service: str, variants: list[dict[str, str]]) -> Iterator[Case]:
    model = LOADER.load_service_model(service, "service-2")
    metadata = model["metadata"]
    if metadata.get("signatureVersion") not in ("v4", "s3", "s3v4"):
        return
    rules = LOADER.load_service_model(service, "endpoint-rule-set-1")
    provider = EndpointProvider(rules, PARTITIONS)
    prefixes = {op.get("endpoint", {}).get("hostPrefix", "") for op in model["operations"].values()}
    prefixes = sorted({""} | {prefix for prefix in prefixes if "{" not in prefix})
    for region in REGIONS:
        partition = next(p["id"] for p in PARTITIONS["partitions"] if region in p["regions"])
        for variant in variants:
            for fips, dual_stack in [(False, False), (True, False), (False, True), (True, True)]:
                given: dict[str, Any] = {"Region": region, "UseFIPS": fips, "UseDualStack": dual_stack}
                given |= {k: v.format(region=region, partition=partition) for k, v in variant.items()}
                try:
                    endpoint = provider.resolve_endpoint(**{k: v for k, v in given.items() if k in rules["parameters"]})
                except EndpointResolutionError:
                    continue
                auth = (endpoint.properties.get("authSchemes") or [{}])[0]
                name = auth.get("signingName") or metadata.get("signingName") or metadata["endpointPrefix"]
                signed_for = auth.get("signingRegion", region)
                host = endpoint.url.split("/")[2]
                if auth.get("name") == "sigv4a":
                    # Outposts take either algorithm, and their host names a region.
                    signed_for = region if name == "s3-outposts" else ",".join(auth["signingRegionSet"])
                if "global" not in signed_for and "aws-global" not in host and ":" not in host:
                    yield from ((prefix + host, name, signed_for) for prefix in prefixes)


def first_answers(cases: Iterator[Case]) -> list[Case]:
    """A global host is also the fallback of other partitions' regions. The first answer is its own."""
    answers: dict[str, Case] = {}
    for case in cases:
        answers.setdefault(case[0], case)
    return sorted(answers.values())


def service_cases() -> list[Case]:
    services = LOADER.list_available_services("service-2")
    cases = [case for service in services for case in resolve(service, [{}])]
    # Labels that two signing names share do not tell which is meant.
    names: dict[str | None, set[str]] = defaultdict(set)
    for case in cases:
        names[label_of(case)].add(case[1])
    names[None].clear()
    # A region in an unusual place would take a row for every region.
    odd = {case for case in cases if not label_of(case) and any(region in case[0] for region in REGIONS)}
    return first_answers(case for case in cases if case not in odd and len(names[label_of(case)]) < 2)


def label_of(case: Case) -> str | None:
    """What stands before the region in a host of the usual shape."""
    match = REGIONAL.fullmatch(case[0])
    return match[1].replace("-fips", "") if match and match[2] == case[2] and match[3] in DOMAINS else None


def print_table() -> None:
    cases = service_cases()
    labels = {label: case[1] for case in cases if (label := label_of(case))}
    print(f"# Generated by .ci/endpoints.py from the endpoint rules in botocore {botocore.__version__}.")
    print("# LABELS [SIGNING-NAME]: what stands before the region, less `-fips`, and its name if that differs.")
    print("# HOST SIGNING-NAME REGION: a host of another shape. The region `*` means SigV4a.")
    for label, name in sorted((labels | EXTRA).items()):
        print(label if label == name else f"{label} {name}")
    for case in cases:
        if not label_of(case):
            print(*case)


def print_cases() -> None:
    buckets = resolve("s3", [{"Bucket": bucket} for bucket in BUCKETS])
    control = resolve("s3control", [{"AccountId": ACCOUNT}])
    dynamodb = resolve("dynamodb", [{"AccountId": ACCOUNT, "AccountIdEndpointMode": "preferred"}])
    for case in service_cases() + first_answers(buckets) + first_answers(control) + first_answers(dynamodb):
        print(*case)


if __name__ == "__main__":
    {"table": print_table, "cases": print_cases}[sys.argv[1]]()
