"""Real servers on loopback, each with a Prefect home of its own."""

import json
import os
import signal
import socket
import subprocess
import sys
import threading
import time
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import httpx
import pytest

from tests.job.company import PATIENCE, ROOT
from tests.job.postgres import PASSWORD

# One for all requests, since each new client loads the certificates. It keeps no line open.
CLIENT = httpx.Client(timeout=PATIENCE, trust_env=False, headers={"connection": "close"})


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


def until(condition):
    """The condition's first true value."""
    deadline = time.monotonic() + PATIENCE
    while not (value := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.2)
    return value


@contextmanager
def ended(process):
    """For a process that leads a session of its own: it and its children go afterwards."""
    try:
        yield process
    finally:
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()


def service(log, *arguments, env):
    with log.open("wb") as file:
        process = subprocess.Popen(
            [sys.executable, *map(str, arguments)],
            cwd=ROOT,
            env={**os.environ, **env},
            stdout=file,
            stderr=file,
            start_new_session=True,
        )
    return ended(process)


@dataclass
class Api:
    """A Prefect server. `env` points a command at it."""

    url: str
    home: Path

    @property
    def env(self):
        return {"PREFECT_API_URL": self.url, "PREFECT_HOME": str(self.home / "client")}

    def is_up(self):
        with suppress(httpx.TransportError):
            return CLIENT.get(f"{self.url}/health").is_success

    def post(self, path, **body):
        return CLIENT.post(f"{self.url}/{path}", json=body).raise_for_status().json()

    def flow_runs(self, company):
        runs = self.post("flow_runs/filter", sort="EXPECTED_START_TIME_ASC")
        return [run for run in runs if run["parameters"]["store"] == str(company.store)]

    def of_run(self, kind, flow_run):
        return self.post(f"{kind}/filter", flow_runs={"id": {"any_": [flow_run["id"]]}})

    def ended_task(self, flow_run, step):
        def ended_tasks():
            tasks = self.of_run("task_runs", flow_run)
            return [task for task in tasks if task["name"].startswith(step) and task["end_time"]]

        return until(ended_tasks)[0]


def recorded(home):
    """Every byte that Prefect has kept in a home."""
    return b"".join(path.read_bytes() for path in home.rglob("*") if path.is_file())


@pytest.fixture(scope="package")
def api(tmp_path_factory):
    home, port = tmp_path_factory.mktemp("prefect"), free_port()
    api = Api(f"http://127.0.0.1:{port}/api", home)
    env = {
        "PREFECT_HOME": str(home),
        "PREFECT_API_URL": api.url,
        "PREFECT_SERVER_UI_ENABLED": "false",
        "PREFECT_SERVER_REGISTER_BLOCKS_ON_START": "false",
    }
    start = ("-m", "prefect", "server", "start", "--host", "127.0.0.1", "--port", port)
    with service(home / "server.log", *start, env=env) as process:
        until(lambda: process.poll() is not None or api.is_up())
        assert process.poll() is None, (home / "server.log").read_text()
        yield api


@pytest.fixture(scope="session")
def embedded(tmp_path_factory):
    """The environment of a user who has never set Prefect up."""
    return {"PREFECT_HOME": str(tmp_path_factory.mktemp("embedded")), "PREFECT_API_URL": ""}


@dataclass
class Receiver:
    """Takes webhooks on loopback."""

    url: str
    messages: list
    refusals: list  # the statuses with which the next messages are turned away

    def message(self, words):
        """The first message whose subject has these words, once it has come."""
        return until(lambda: [m["body"] for m in self.messages if words in m["subject"]])[0]


@pytest.fixture(scope="package")
def _receiver(api):
    """Saves the block custom-webhook/desk, and a secret, as the manual has a user do."""
    messages, refusals = [], []

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            message = json.loads(self.rfile.read(int(self.headers["content-length"])))
            if not refusals:
                messages.append(message)
            self.send_response(refusals.pop() if refusals else 204)
            self.end_headers()

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        url = f"http://127.0.0.1:{server.server_port}/"
        script = f"""
from prefect.blocks.notifications import CustomWebhookNotificationBlock as Webhook
from prefect.blocks.system import Secret
fields = {{"subject": "{{{{subject}}}}", "body": "{{{{body}}}}"}}
Webhook(name="desk", url="{url}", json_data=fields).save("desk")
Secret(value="{PASSWORD}").save("book")
"""
        subprocess.run([sys.executable, "-c", script], env=os.environ | api.env, check=True)
        yield Receiver(url, messages, refusals)
        server.shutdown()


@pytest.fixture
def receiver(_receiver):
    _receiver.messages.clear()
    return _receiver


@contextmanager
def relayed(api):
    """A second address of the server, and a function that takes the server away from it."""
    listener, lines = socket.create_server(("127.0.0.1", 0)), []

    def carry(source, target):
        with suppress(OSError):
            while data := source.recv(1 << 16):
                target.sendall(data)
            target.shutdown(socket.SHUT_WR)

    def accept():
        with suppress(OSError):
            while True:
                pair = listener.accept()[0], socket.create_connection(("127.0.0.1", port))
                lines.extend(pair)
                for ends in pair, pair[::-1]:
                    threading.Thread(target=carry, args=ends, daemon=True).start()

    def cut():
        for line in [listener, *lines]:
            with suppress(OSError):
                line.shutdown(socket.SHUT_RDWR)
            line.close()

    port = httpx.URL(api.url).port
    threading.Thread(target=accept, daemon=True).start()
    try:
        yield f"http://127.0.0.1:{listener.getsockname()[1]}/api", cut
    finally:
        cut()
