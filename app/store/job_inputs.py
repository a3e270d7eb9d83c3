"""Reads the document that a job was given."""

import gzip

import orjson
from sqlalchemy import Connection, select

from app.store.tables import job_inputs


def read_input(connection: Connection, job_id: str) -> bytes:
    """Gzipped JSON. A scenario from before there was a choice of objective is given the one that it was stored for."""
    query = select(job_inputs.c.document, job_inputs.c.objective).filter_by(job_id=job_id)
    document, objective = connection.execute(query).one()
    if objective is None or not document:
        return bytes(document)
    scenario = orjson.loads(gzip.decompress(document))
    scenario["options"] = {"objective": objective} | scenario.get("options", {})
    return gzip.compress(orjson.dumps(scenario), compresslevel=1, mtime=0)
