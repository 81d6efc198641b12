"""PyPI's two SignalR clients against the demo hub."""

import asyncio
import json
import queue
from contextlib import ExitStack

import pytest
from pysignalr.client import SignalRClient
from pysignalr.protocol.json import JSONProtocol
from pysignalr.protocol.messagepack import MessagepackProtocol
from signalrcore.hub_connection_builder import HubConnectionBuilder
from signalrcore.protocol.json_hub_protocol import JsonHubProtocol
from signalrcore.protocol.messagepack_protocol import MessagePackHubProtocol
from signalrcore.types import HttpTransportType
from support import PATIENCE, WIGWAG
from websockets.sync.client import connect

VALUE = {"text": "é🦀", "numbers": [2**63 - 1, -(2**63), 2**64 - 1, 0.5], "nothing": None}
FAILURE = "An unexpected error occurred invoking 'Fail' on the server. HubException: No luck"


@pytest.fixture
def demo(start, data):
    return start(WIGWAG, "serve", "--demo", "--listen", "127.0.0.1:0", "--data", data)


def publish_burst(demo):
    """Publishes 0, 1 and 2 to a lobby that is large enough for them to travel joined."""

    def send(socket, *messages):
        socket.send("".join(json.dumps(message) + "\x1e" for message in messages))

    with ExitStack() as sockets:
        for _ in range(8):
            url = demo.url.replace("http", "ws") + "/demo/hub"
            socket = sockets.enter_context(connect(url, proxy=None))
            join = {"type": 1, "invocationId": "1", "target": "Join", "arguments": ["lobby"]}
            send(socket, {"protocol": "json", "version": 1}, join)
            for _reply in range(2):
                socket.recv(PATIENCE)
        calls = ({"type": 1, "target": "Publish", "arguments": ["lobby", n]} for n in range(3))
        send(socket, *calls)
        socket.recv(PATIENCE)


@pytest.mark.parametrize(
    ("transport", "protocol"),
    [
        (HttpTransportType.web_sockets, JsonHubProtocol),
        (HttpTransportType.web_sockets, MessagePackHubProtocol),
        (HttpTransportType.server_sent_events, JsonHubProtocol),
        # Its long polling splits every reply as if it were JSON, so MessagePack cannot work there.
        (HttpTransportType.long_polling, JsonHubProtocol),
    ],
)
def test_signalrcore_connects_calls_and_receives(demo, request, transport, protocol):
    builder = HubConnectionBuilder().with_url(f"{demo.url}/demo/hub", {"transport": transport})
    hub = builder.with_hub_protocol(protocol()).build()
    events = queue.Queue()

    def next_event():
        return events.get(timeout=PATIENCE)

    def call(method, *arguments):
        hub.invoke(method, list(arguments), lambda completion: events.put(completion.result))
        return next_event()

    hub.on_open(lambda: events.put("open"))
    hub.on_error(lambda completion: events.put(completion.error))
    hub.on("Message", events.put)
    hub.start()
    request.addfinalizer(hub.stop)
    # This runs first. `stop` waits for a blocked read, which otherwise lasts until the next ping.
    request.addfinalizer(demo.kill)
    assert next_event() == "open"

    assert call("Echo", VALUE) == VALUE
    assert call("Fail", "No luck") == FAILURE
    assert call("Join", "lobby") is None
    hub.invoke("Publish", ["lobby", VALUE])
    assert next_event() == ["lobby", VALUE]
    # Of a poll's reply it reads only one message.
    if transport != HttpTransportType.long_polling:
        publish_burst(demo)
        assert [next_event() for _ in range(3)] == [["lobby", n] for n in range(3)]


@pytest.mark.parametrize("protocol", [JSONProtocol, MessagepackProtocol])
def test_pysignalr_connects_calls_and_receives(demo, protocol):
    async def converse():
        hub = SignalRClient(f"{demo.url}/demo/hub", protocol=protocol())
        events = asyncio.Queue()

        async def call(method, *arguments):
            await hub.send(method, list(arguments), lambda reply: events.put(reply.result))
            return await events.get()

        async def answer(arguments):
            return arguments[0] + 1

        hub.on_open(lambda: events.put("open"))
        hub.on_error(lambda completion: events.put(completion.error))
        hub.on("Message", events.put)
        hub.on("Answer", answer)
        async with asyncio.timeout(PATIENCE), asyncio.TaskGroup() as tasks:
            running = tasks.create_task(hub.run())
            assert await events.get() == "open"

            assert await call("Echo", VALUE) == VALUE
            assert await call("Ask", 41) == 42
            assert await call("Join", "lobby") is None
            await hub.send("Publish", ["lobby", VALUE])
            assert await events.get() == ["lobby", VALUE]
            await asyncio.to_thread(publish_burst, demo)
            assert [await events.get() for _ in range(3)] == [["lobby", n] for n in range(3)]

            await hub.stream("Count", [3], events.put, lambda _: events.put("end"))
            assert [await events.get() for _ in range(4)] == [0, 1, 2, "end"]
            assert await call("Fail", "No luck") == FAILURE
            running.cancel()

    asyncio.run(converse())
