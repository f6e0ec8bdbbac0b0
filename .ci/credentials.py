"""Says whom botocore signs as, and where it would send, for the differential test of `Config`.

    credentials.py PORT < setups.jsonl

Each line has `variables` and the `profile` that the code chooses, if any. For each, one line is
printed: `keys`, `region` and the `endpoint` of CloudWatch Logs, or else the `error`. The only
connections that can be made are to PORT on 127.0.0.1.
"""

import json
import os
import sys
from typing import Any

from botocore.credentials import BotoProvider
from botocore.exceptions import BotoCoreError
from botocore.loaders import create_loader
from botocore.session import Session

# What the test's instance says, for an endpoint when nothing names a region.
INSTANCE_REGION = "eu-north-1"


def resolve(session: Session) -> dict[str, Any]:
    credentials = session.get_credentials()
    if credentials is None:
        return {"error": "no credentials"}
    keys = credentials.get_frozen_credentials()
    region = session.get_config_variable("region")
    client = session.create_client("logs", region or INSTANCE_REGION, aws_access_key_id="a", aws_secret_access_key="s")
    return {
        "keys": [keys.access_key, keys.secret_key, keys.token or ""],
        "region": region,
        "endpoint": client.meta.endpoint_url,
    }


def main() -> None:
    mock = ("127.0.0.1", int(sys.argv[1]))

    def only_the_mock(event: str, arguments: tuple[Any, ...]) -> None:
        if event == "socket.getaddrinfo" and arguments[:2] != mock:
            sys.exit(f"botocore was about to call {arguments[0]}")

    sys.addaudithook(only_the_mock)
    # The machine's own settings must play no part.
    BotoProvider.DEFAULT_CONFIG_FILENAMES = ["~/.boto"]
    # Reading the models anew for each session would be most of the run time.
    loader = create_loader()
    for line in sys.stdin:
        setup = json.loads(line)
        os.environ.clear()
        os.environ.update(setup["variables"])
        try:
            session = Session(profile=setup["profile"])
            session.register_component("data_loader", loader)
            result = resolve(session)
        except (BotoCoreError, ValueError, OSError) as error:
            result = {"error": repr(error)}
        print(json.dumps(result), flush=True)


if __name__ == "__main__":
    main()
