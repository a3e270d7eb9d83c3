"""The commands of the operator's and the coordinator's guides, run as they are printed."""

import json
import re
import subprocess
from pathlib import Path

DOCS = Path(__file__).parents[2] / "docs"


def test_guides_work_as_typed(client):
    text = "".join((DOCS / name).read_text() for name in ("operation.md", "dispatch.md"))
    script = "".join(re.findall(r"```sh\n(.*?)```", text, re.DOTALL))
    script = script.replace("localhost:8000", str(client.base_url).rstrip("/")).replace("curl -s", "curl -fsS")
    done = subprocess.run(["bash", "-e", "-c", script], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr

    [printed] = json.loads(re.search(r"```json\n(.*?)```", text, re.DOTALL)[1])["items"]
    [item] = client.read("/v1/grids/town/shifts")["items"]
    varying = dict.fromkeys(("id", "redirection_id", "job_id", "created_at"))
    assert item | varying == printed | varying
    assert client.read("/v1/grids/town/requests/van-2")["answer"] == "accepted"
