"""Prints error responses, with what botocore's standard mode makes of them. Nothing is sent.

With no argument they are in each of AWS's protocols, for `decisions_equal_botocores_standard_mode`.
With `modeled` they are the errors of the services' models, for `modeled_errors_are_retried_as_in_botocore`.
"""

import json
import sys
from collections.abc import Iterator
from typing import Any

from botocore.awsrequest import AWSResponse, HeadersDict
from botocore.model import OperationModel, Shape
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


def protocol_cases() -> list[dict[str, Any]]:
    every: list[Answer] = [answer for code in CODES for answer in answers(code)]
    every += [("s3", "rest-xml", {}, b""), ("dynamodb", "json", {}, b"<html><body>Oops</body></html>")]
    return [judge(status, answer) for status in STATUSES for answer in every]


def judge_modeled(operation: OperationModel, error: Shape, shapes: dict[str, Any]) -> dict[str, Any]:
    # Smithy's defaults. botocore's `Shape` leaves `fault` out, so it is read from the model's JSON.
    usual_status = 500 if shapes[error.name].get("fault") else 400
    status = error.metadata.get("error", {}).get("httpStatusCode", usual_status)
    parsed = {"Error": {"Code": error.error_code}}
    context = standard.RetryContext(1, operation, parsed, AWSResponse("", status, {}, None))
    return {
        "service": operation.service_model.signing_name,
        "status": status,
        "code": error.error_code,
        "is_marked": "retryable" in error.metadata,
        "retried": standard.StandardRetryConditions().is_retryable(context),
    }


def modeled_cases() -> Iterator[dict[str, Any]]:
    for service in SESSION.get_available_services():
        # A session keeps every model that it has loaded.
        session = Session()
        model = session.get_service_model(service)
        shapes = session.get_service_data(service)["shapes"]
        operations = map(model.operation_model, model.operation_names)
        errors = {error.name: (operation, error) for operation in operations for error in operation.error_shapes}
        yield from (judge_modeled(operation, error, shapes) for operation, error in errors.values())


def main() -> None:
    match sys.argv[1:]:
        case []:
            json.dump(protocol_cases(), sys.stdout)
        case ["modeled"]:
            json.dump(list(modeled_cases()), sys.stdout)
        case _:
            sys.exit("usage: retries.py [modeled]")


if __name__ == "__main__":
    main()
