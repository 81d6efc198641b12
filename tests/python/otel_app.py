"""An application that reports through Azure Monitor's OpenTelemetry exporter.

It takes a connection string, and must be started by `test_opentelemetry.py`, which switches off
the exporter's calls to Microsoft.
"""

import logging
import math
import sys

from azure.monitor.opentelemetry import exporter
from opentelemetry.sdk._logs import LoggerProvider, LoggingHandler
from opentelemetry.sdk._logs.export import BatchLogRecordProcessor
from opentelemetry.sdk.metrics import MeterProvider
from opentelemetry.sdk.metrics.export import PeriodicExportingMetricReader
from opentelemetry.sdk.resources import Resource
from opentelemetry.sdk.trace import TracerProvider
from opentelemetry.sdk.trace.export import BatchSpanProcessor
from opentelemetry.trace import SpanKind, set_tracer_provider

options = {"connection_string": sys.argv[1], "disable_offline_storage": True}
# Unlike `Resource.create`, this runs no detectors.
resource = Resource({"service.name": "shop"})

traces = TracerProvider(resource=resource)
set_tracer_provider(traces)
traces.add_span_processor(BatchSpanProcessor(exporter.AzureMonitorTraceExporter(**options)))
tracer = traces.get_tracer("shop")
with tracer.start_as_current_span("GET /orders", kind=SpanKind.SERVER) as request:
    tracer.start_span("SELECT orders", kind=SpanKind.CLIENT).end()
    request.record_exception(ValueError("boom"))
traces.shutdown()

logs = LoggerProvider(resource=resource)
logs.add_log_record_processor(BatchLogRecordProcessor(exporter.AzureMonitorLogExporter(**options)))
logger = logging.getLogger("shop")
logger.addHandler(LoggingHandler(logger_provider=logs))
logger.warning("héllo ✓")
logs.shutdown()

reader = PeriodicExportingMetricReader(exporter.AzureMonitorMetricExporter(**options))
metrics = MeterProvider(resource=resource, metric_readers=[reader])
meter = metrics.get_meter("shop")
meter.create_counter("orders").add(3)
# Two finite values whose sum Python writes as a bare `Infinity`.
overflow = meter.create_counter("overflow")
for _ in range(2):
    overflow.add(math.nextafter(math.inf, 0))
metrics.shutdown()
