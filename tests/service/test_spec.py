"""The OpenAPI document: current, true to the service, and readable offline."""

import json
import re
import subprocess
import sys
from pathlib import Path

import jsonschema

from app.api.application import create_app
from app.api.spec.examples import SCENARIO
from tests.harness import Client

SPEC = json.loads(json.dumps(create_app().openapi()))


def test_committed_document_is_current():
    committed = json.loads((Path(__file__).parents[2] / "openapi/openapi.json").read_text())
    assert committed == SPEC, "stale; run: ./run openapi > openapi/openapi.json"


def test_examples_fit_their_schemas():
    operations = [operation for methods in SPEC["paths"].values() for operation in methods.values()]
    parts = [part for op in operations for part in (op.get("requestBody", {}), *op["responses"].values())]
    examples = [content for part in parts for content in part.get("content", {}).values() if "example" in content]
    assert len(examples) >= 8
    for content in examples:
        jsonschema.Draft202012Validator(content["schema"] | {"components": SPEC["components"]}).validate(
            content["example"]
        )


def test_interactive_docs_load_nothing_from_elsewhere(client):
    page = client.get("/docs").text
    assets = re.findall(r'(?:src|href)="([^"]+)"', page)
    assert len(assets) >= 2 and "://" not in page
    assert all(client.get(asset).status_code == 200 for asset in assets)


def test_schemathesis_finds_no_error_and_no_mismatch(deployment, tmp_path):
    worker = deployment.start_worker(wait=False)
    deployment.start_api(max_solve_seconds=5)
    worker.logged("worker ready")
    with Client(deployment.url) as client:
        job_id = client.solve(SCENARIO)["id"]
        assert client.put("/v1/grids/known", json=SCENARIO["grid"]).status_code < 500
    # Real ids, so that the routes get past their 404, and no waiting.
    (tmp_path / "schemathesis.toml").write_text(
        f'[parameters]\n"path.job_id" = "{job_id}"\n"path.grid_id" = "known"\n"query.wait" = 0\n'
    )
    checks = "not_a_server_error,status_code_conformance,content_type_conformance,response_schema_conformance"
    done = subprocess.run(
        [
            Path(sys.executable).with_name("schemathesis"),
            "run",
            f"{deployment.url}/openapi.json",
            f"--checks={checks}",
            "--phases=examples,fuzzing",
            "--seed=1",
            "--max-examples=3",
            "--exclude-method=DELETE",
            "--exclude-path=/readyz",
            "--suppress-health-check=all",
            "--generation-database=none",
            "--no-color",
        ],
        cwd=tmp_path,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stdout[-6000:] + done.stderr
    assert [line for process in deployment.processes for line in process.log_lines() if line["level"] == "error"] == []
