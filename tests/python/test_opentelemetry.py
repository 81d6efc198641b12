import subprocess
import sys
from pathlib import Path

from support import KEY, PATIENCE, export, require_offline

NO_CALLS_HOME = {
    "APPLICATIONINSIGHTS_STATSBEAT_DISABLED_ALL": "true",
    "APPLICATIONINSIGHTS_CONTROLPLANE_DISABLED": "true",
    "APPLICATIONINSIGHTS_SDKSTATS_DISABLED": "true",
}


def test_the_python_exporter_delivers_traces_logs_and_metrics(server, data):
    require_offline()
    # With the customary slash, the exporter posts to //v2.1/track.
    target = f"InstrumentationKey={KEY};IngestionEndpoint={server.url}/;LiveEndpoint={server.url}/"
    command = [sys.executable, Path(__file__).with_name("otel_app.py"), target]
    subprocess.run(command, env=NO_CALLS_HOME, check=True, timeout=PATIENCE)

    records = [record for record in export(data) if record["name"] != "_OTELRESOURCE_"]
    assert sorted((record["kind"], record["name"]) for record in records) == [
        ("dependency", "SELECT orders"),
        ("exception", "ValueError"),
        ("message", "héllo ✓"),
        ("metric", "orders"),
        ("metric", "overflow"),
        ("request", "GET /orders"),
    ]
    [overflow] = export(data, "--name", "overflow")
    assert overflow["data"]["data"]["baseData"]["metrics"][0]["value"] == "Infinity"
