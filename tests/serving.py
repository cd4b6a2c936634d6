"""A real `qbanet serve`, and a plain client for it."""

import json
import signal
import subprocess
from contextlib import closing, contextmanager
from http.client import HTTPConnection
from urllib.parse import parse_qs, urlsplit

from support import PATIENCE_S, QBANET


class Client:
    def __init__(self, url):
        self.url = url
        self.port = urlsplit(url).port
        (self.token,) = parse_qs(urlsplit(url).query)["token"]

    @contextmanager
    def open(self, method, path, body=None, **headers):
        headers = {"Authorization": f"Bearer {self.token}"} | headers
        with closing(HTTPConnection("127.0.0.1", self.port, timeout=PATIENCE_S)) as connection:
            given = {name.replace("_", "-"): value for name, value in headers.items() if value}
            connection.request(method, path, body, given)
            yield connection.getresponse()

    def ask(self, method, path, body=None, **headers):
        with self.open(method, path, body, **headers) as response:
            return response.status, json.load(response)

    def get(self, route):
        return self.ask("GET", f"/api/{route}")

    def post(self, route, /, **body):
        return self.ask("POST", f"/api/{route}", json.dumps(body))

    def do(self, route, /, **body):
        status, answer = self.post(route, **body)
        assert status in (200, 202), answer
        return answer


def events_in(response):
    return (json.loads(line[5:]) for line in response if line.startswith(b"data:"))


class Server(Client):
    def __init__(self, process):
        self.process = process
        super().__init__(json.loads(process.stdout.readline())["url"])

    def stop(self, number=signal.SIGINT):
        """Its exit status and its result."""
        if number:
            self.process.send_signal(number)
        result = json.loads(self.process.stdout.readline())
        return self.process.wait(PATIENCE_S), result


@contextmanager
def served(folder, *arguments):
    """Whatever else a test checks, the server prints no traceback."""
    line = [*QBANET, "serve", "--json", *arguments]
    with (
        (folder / "stderr").open("w") as errors,
        subprocess.Popen(line, cwd=folder, stdout=subprocess.PIPE, stderr=errors) as process,
    ):
        try:
            yield Server(process)
        finally:
            process.terminate()
            try:
                process.communicate(timeout=PATIENCE_S)
            finally:
                process.kill()
    assert "Traceback" not in (said := (folder / "stderr").read_text()), said
