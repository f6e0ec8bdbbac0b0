"""Lists where botocore sends a request for each kind of bucket, for the test of `object_url`.

    buckets.py > cases.jsonl

Each line has a region, an endpoint and a profile, and for each bucket `URL SIGNING-NAME REGION`, or
null where botocore refuses. Nothing is sent.
"""

import json
import os
import tempfile
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

from botocore.awsrequest import AWSRequest
from botocore.client import BaseClient
from botocore.exceptions import BotoCoreError
from botocore.session import Session

KEY = "a b/é"
REGIONS = ["us-east-1", "eu-west-1", "cn-north-1", "us-gov-west-1"]
ENDPOINTS = [
    "https://s3.amazonaws.com",
    "https://s3.us-east-2.amazonaws.com",
    "https://s3-fips.us-east-2.amazonaws.com",
    "https://s3-us-west-2.amazonaws.com",
    "https://s3-accelerate.amazonaws.com",
    "https://s3-accelerate.dualstack.amazonaws.com",
    "https://s3express-use1-az4.us-east-1.amazonaws.com",
    "https://bucket.vpce-1a2b3c4d-5e6f.s3.eu-west-1.vpce.amazonaws.com",
    "https://accesspoint.vpce-1a2b3c4d-5e6f.s3.eu-west-1.vpce.amazonaws.com",
    "https://store.example",
    "http://store.example:9000/prefix",
    "http://127.0.0.1:9000",
]
# The profile's own settings, and those of its `s3` block.
VARIANTS = [[], ["use_fips_endpoint"], ["use_dualstack_endpoint"], ["use_fips_endpoint", "use_dualstack_endpoint"]]
S3_SETTINGS = [
    [],
    ["addressing_style = path"],
    ["addressing_style = virtual"],
    ["use_accelerate_endpoint = true"],
    ["use_accelerate_endpoint = true", "addressing_style = path"],
    ["use_dualstack_endpoint = true"],
    ["use_arn_region = false"],
    ["s3_disable_multiregion_access_points = true"],
]
PLACES = ["aws:{}:eu-west-1", "aws:{}:us-east-1", "aws-cn:{}:cn-north-1", "aws-us-gov:{}:us-gov-east-1", "aws:{}:cn-north-1"]
RESOURCES = [
    ("s3", "accesspoint/reports"),
    ("s3", "accesspoint:reports"),
    ("s3-object-lambda", "accesspoint/reports"),
    ("s3-outposts", "outpost/op-01234567890123456/accesspoint/reports"),
]
BUCKETS = [
    *["photos", "my.big.photos", "Old_Name", "ab", "-ab", "10.0.0.1", "a" * 64, "bucket"],
    *["b--use1-az4--x-s3", "b--use1-lax1-az1--x-s3", "b--use1-az4--xa-s3"],
    "reports-hrzrlukc5m36ft7okagglf3gmwluquse1b-s3alias",
    "test-accessp-o0b1d075431d83bebde8xz5w8ijx1qzlbp3i3kuse10--op-s3",
    "test-accessp-e0000075431d83bebde8xz5w8ijx1qzlbp3i3kuse10--op-s3",
    *(f"arn:{place.format(service)}:123456789012:{resource}" for place in PLACES for service, resource in RESOURCES),
    "arn:aws:s3::123456789012:accesspoint/mfzwi23gnjvgw.mrap",
    "arn:aws-cn:s3::123456789012:accesspoint/mfzwi23gnjvgw.mrap",
    "arn:aws:s3:::photos",
    "arn:aws:s3:eu-west-1::accesspoint/reports",
    "arn:aws:s3:eu-west-1:123456789012:accesspoint/a.b",
    "arn:aws:s3:eu-west-1:123456789012:accesspoint/reports/object/key",
    "arn:aws:s3-object-lambda::123456789012:accesspoint/reports",
    "arn:aws:sqs:eu-west-1:123456789012:accesspoint/reports",
]


class Built(Exception):
    """Carries a request out of the client, so that it is not sent."""


def stop(client: BaseClient, request: AWSRequest, **_: Any) -> None:
    signing = request.context.get("signing", {})
    name, region = signing.get("signing_name", "s3"), signing.get("region", client.meta.region_name)
    # Outposts takes SigV4 for its region as well as SigV4a for all. We use the one that needs no feature.
    if name == "s3-outposts" and region == "*":
        bucket = request.context["input_params"]["Bucket"]
        region = bucket.split(":")[3] if bucket.startswith("arn:") else client.meta.region_name
    raise Built(f"{request.url} {name} {region}")


def resolve(client: BaseClient, bucket: str) -> str | None:
    try:
        client.get_object(Bucket=bucket, Key=KEY)
    except Built as built:
        return str(built)
    except BotoCoreError:
        return None
    raise AssertionError("the request was sent")


def main() -> None:
    with tempfile.TemporaryDirectory() as home:
        # The user's own settings and credentials must play no part.
        for name in [name for name in os.environ if name.startswith(("AWS_", "BOTO_"))]:
            del os.environ[name]
        file = Path(home, "config")
        os.environ.update(HOME=home, AWS_CONFIG_FILE=str(file), AWS_EC2_METADATA_DISABLED="true")
        # As version 2 of the AWS CLI does, use S3's regional host in us-east-1 too.
        os.environ.update(AWS_S3_US_EAST_1_REGIONAL_ENDPOINT="regional", AWS_ACCESS_KEY_ID="a", AWS_SECRET_ACCESS_KEY="s")
        # Otherwise a directory bucket's first request is `CreateSession`.
        os.environ.update(AWS_S3_DISABLE_EXPRESS_SESSION_AUTH="true")
        loader = Session().get_component("data_loader")
        for variant, settings in product(VARIANTS, S3_SETTINGS):
            lines = [f"{name} = true" for name in variant] + ["s3 ="] * bool(settings) + [f"  {it}" for it in settings]
            file.write_text("\n".join(["[default]", *lines, ""]))
            session = Session()
            session.register_component("data_loader", loader)
            places = [(region, "") for region in REGIONS]
            # FIPS and dual-stack choose among AWS's endpoints. One case shows that the others ignore them.
            if not variant or (len(variant) == 2 and not settings):
                places += product(REGIONS[:2], ENDPOINTS)
            for region, endpoint in places:
                client = session.create_client("s3", region, endpoint_url=endpoint or None)
                client.meta.events.register_first("request-created", partial(stop, client))
                buckets = {bucket: resolve(client, bucket) for bucket in BUCKETS}
                print(json.dumps({"region": region, "endpoint": endpoint, "profile": file.read_text(), "buckets": buckets}))


if __name__ == "__main__":
    main()
