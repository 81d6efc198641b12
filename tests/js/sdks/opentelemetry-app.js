// Sends two spans through Azure Monitor's exporter, to the connection string in its argument.
import { AzureMonitorTraceExporter } from "@azure/monitor-opentelemetry-exporter";
import { BasicTracerProvider, BatchSpanProcessor } from "@opentelemetry/sdk-trace-base";

const [SERVER, CLIENT] = [1, 2];

const connectionString = process.argv[2];
const exporter = new AzureMonitorTraceExporter({ connectionString, disableOfflineStorage: true });
const provider = new BasicTracerProvider({ spanProcessors: [new BatchSpanProcessor(exporter)] });
const tracer = provider.getTracer("shop");

const request = tracer.startSpan("checkout", { kind: SERVER });
request.recordException(new TypeError("no stock"));
request.end();
tracer.startSpan("reserve", { kind: CLIENT }).end();
await provider.forceFlush();
await provider.shutdown();
