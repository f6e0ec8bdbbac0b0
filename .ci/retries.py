"""Prints answers in each of AWS's protocols, with what botocore's standard mode makes of them.

The test `retry::decisions_equal_botocores_standard_mode` reads the output. Nothing is sent.
"""

import json
import sys
from collections.abc import Iterator
from typing import Any

from botocore.awsrequest import AWSResponse, HeadersDict
from botocore.parsers import create_parser
from botocore.retries import standard
from botocore.session import Session

Answer = tuple[str, str, dict[str, str], bytes]  # service, protocol, headers, body

STATUSES = [400, 403, 404, 408, 409, 429, 500, 501, 502, 503, 504, 509]
CODES = sorted(
    {*standard.ThrottledRetryableChecker._THROTTLED_ERROR_CODES}
    | {*standard.TransientRetryableChecker._TRANSIENT_ERROR_CODES}
    | {"AccessDenied", "NoSuchKey", "ValidationException", "SignatureDoesNotMatch", "throttling"}
    | {"ExpiredToken", "ExpiredTokenException", "RequestTimeTooSkewed", "RequestExpired"}
    | {"InternalError", "IDPCommunicationError"}
)
SESSION = Session()


def cbor_text(text: str) -> bytes:
    return bytes([0x60 + len(text)] if len(text) < 24 else [0x78, len(text)]) + text.encode()


def answers(code: str) -> Iterator[Answer]:
    error = f"<Error><Code>{code}</Code><Message>m</Message></Error>"
    yield "s3", "rest-xml", {}, error.encode()
    yield "route53", "rest-xml", {}, f"<ErrorResponse>{error}</ErrorResponse>".encode()
    yield "sts", "query", {}, f'<ErrorResponse xmlns="x">{error}<RequestId>r</RequestId></ErrorResponse>'.encode()
    yield "ec2", "ec2", {}, f"<Response><Errors>{error}</Errors><RequestID>r</RequestID></Response>".encode()
    yield "dynamodb", "json", {}, json.dumps({"__type": f"com.amazonaws.dynamodb#{code}"}).encode()
    yield "sqs", "json", {"x-amzn-query-error": f"{code};Sender"}, b'{"__type": "sqs#Other"}'
    yield "lambda", "rest-json", {"x-amzn-errortype": f"{code}:http://internal/"}, b'{"message": "m"}'
    yield "glacier", "rest-json", {}, json.dumps({"code": code}).encode()
    yield "cloudwatch", "smithy-rpc-v2-cbor", {}, b"\xa1" + cbor_text("__type") + cbor_text(f"x#{code}")


def judge(status: int, answer: Answer) -> dict[str, Any]:
    service, protocol, headers, body = answer
    model = SESSION.get_service_model(service)
    operation = model.operation_model(model.operation_names[-1])
    response = {"status_code": status, "headers": HeadersDict(headers), "body": body}
    parsed = create_parser(protocol).parse(response, None)
    context = standard.RetryContext(1, operation, parsed, AWSResponse("", status, headers, None))
    # Where there is no code, botocore puts the status or nothing in its place.
    code = parsed["Error"].get("Code")
    return {
        "service": service,
        "status": status,
        "headers": headers,
        "body": body.hex(),
        "code": None if code in ("", str(status)) else code,
        "retried": standard.StandardRetryConditions().is_retryable(context),
    }


def main() -> None:
    every: list[Answer] = [answer for code in CODES for answer in answers(code)]
    every += [("s3", "rest-xml", {}, b""), ("dynamodb", "json", {}, b"<html><body>Oops</body></html>")]
    json.dump([judge(status, answer) for status in STATUSES for answer in every], sys.stdout)


if __name__ == "__main__":
    main()
