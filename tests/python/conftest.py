import pytest
from support import WIGWAG, Server


@pytest.fixture
def start():
    """Starts servers that end with the test."""
    servers = []

    def start(*command):
        servers.append(Server(*command))
        return servers[-1]

    yield start
    for server in servers:
        if server.process.returncode is None:
            server.kill()


@pytest.fixture
def data(tmp_path):
    return tmp_path / "données"


@pytest.fixture
def serve(start, data):
    return lambda: start(WIGWAG, "serve", "--listen", "127.0.0.1:0", "--data", data)


@pytest.fixture
def server(serve):
    return serve()
