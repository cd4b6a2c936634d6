"""The API of a real `qbanet serve`, and its guards."""

import base64
import json
import shutil
import signal
import socket
import subprocess
from contextlib import ExitStack

import pytest

from docs.following import blocks
from qba_nodes import registry
from qbanet.api.feed import KEPT_EVENTS
from qbanet.server.guard import CHANGES_AT_ONCE
from qbanet.server.routes import MOST_VIEWERS
from qbanet.server.service import MOST_WAITING_ORDERS
from serving import events_in, served
from support import PATIENCE_S, ROOT, command, sha256, wait_until


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    """For tests that leave the network as they found it."""
    with served(tmp_path_factory.mktemp("served"), "--engine=sim") as server:
        yield server


def without_pools(answer):
    """A reading of those may arrive at any time."""
    status, body = answer
    return status, body | {"key_pools": None}


@pytest.mark.parametrize(
    ("order", "text"), [(b"<b>$(x)\x1b", "<b>$(x)\x1b"), (b"", ""), (b"\xff", "\\xff")]
)
def test_an_order_comes_back_as_it_went(server, order, text):
    encoded = base64.b64encode(order).decode()
    outcome = server.do("submit", order_base64=encoded, general="p2")
    assert (outcome["verdict"], outcome["general"]) == ("agreed", "p2")
    assert (outcome["order"], outcome["order_base64"]) == (text, encoded)
    assert outcome["decisions"] == dict.fromkeys(["p1", "p3", "p4", "p5"], sha256(order))
    assert server.get(f"rounds/{outcome['round']}") == (200, outcome)


def test_every_route_refuses_a_stranger(server):
    paths = server.ask("GET", "/openapi.json")[1]["paths"]
    routes = [(way.upper(), path.format(round=1)) for path, ways in paths.items() for way in ways]
    routes += [("GET", "/"), ("GET", "/openapi.json"), ("GET", "/else"), ("OPTIONS", "/api/submit")]
    strangers = [
        (401, {"Authorization": None}),
        (401, {"Authorization": f"Bearer {server.token[:-1]}"}),
        (401, {"Authorization": "Bearer é"}),
        (403, {"Origin": "http://other.example"}),
        (403, {"Origin": f"http://127.0.0.1:{server.port + 1}"}),
        (403, {"Origin": "null"}),
        (403, {"Host": f"other.example:{server.port}"}),
        (403, {"Host": "127.0.0.1.example", "Origin": "http://127.0.0.1.example"}),
    ]
    before = without_pools(server.get("status"))
    assert len(routes) == 12
    for method, path in routes:
        for expected, headers in strangers:
            status, answer = server.ask(method, path, '{"order": "x"}', **headers)
            assert (status, list(answer)) == (expected, ["error"]), (path, headers)
    own = {"Host": "localhost:1", "Origin": "http://localhost:1", "Authorization": None}
    assert without_pools(server.ask("GET", f"/api/status?token={server.token}", **own)) == before


@pytest.mark.parametrize(
    ("route", "body", "status", "words"),
    [
        ("submit", {}, 400, 'either "order" or'),
        ("submit", {"order": "x", "order_base64": "eA=="}, 400, 'either "order" or'),
        ("submit", {"ordre": "x"}, 400, "unknown field `ordre`"),
        ("submit", {"order": "x", "general": "p9"}, 400, "no player 'p9'"),
        ("submit", {"order": "x" * 16_385}, 400, "max_order_bytes is 16,384"),
        ("submit", {"order": "x" * 200_000}, 413, "16,384 for an order"),
        ("submit", "order=attack", 400, "must be a JSON object"),
        ("submit", b'{"order": "\xff"}', 400, "UTF-8"),
        ("inject", {"kind": "kill"}, 400, "needs a node"),
        ("corrupt", {"player": "p3", "attack": "froge"}, 400, "Did you mean forge?"),
        ("impair", {"loss": 2}, 400, "<= 0.9"),
    ],
)
def test_bad_input_is_refused_with_its_cause(server, route, body, status, words):
    before = without_pools(server.get("status"))
    sent = json.dumps(body) if isinstance(body, dict) else body
    found, answer = server.ask("POST", f"/api/{route}", sent)
    assert (found, words in answer["error"]) == (status, True), answer
    assert without_pools(server.get("status")) == before


def test_a_body_may_be_a_file_as_windows_saves_it(server):
    status, outcome = server.ask("POST", "/api/submit", b'\xef\xbb\xbf{\r\n"order": "x"}\r\n')
    assert (status, outcome["order"]) == (200, "x")


def test_the_api_loads_no_code(server, tmp_path):
    (source := tmp_path / "own.py").write_text(f"open({str(tmp_path / 'ran')!r}, 'w').close()")
    for body in (
        {"attack": f"{source}:Own"},
        {"attack": "forge", "parameters": {"attack": f"{source}:Own"}},
        {"attack": "forge", "parameters": {"Attack": f"{source}:Own"}},
    ):
        assert server.post("corrupt", player="p3", **body)[0] == 400
    assert not (tmp_path / "ran").exists()


def test_a_stream_follows_a_round_and_can_be_resumed(server):
    with server.open("GET", "/api/events") as stream:
        events = events_in(stream)
        assert next(events)["event"] == "status"
        number = server.do("submit", order="hold", wait=False)["round"]
        kinds = []
        while (event := next(events))["event"] != "judged":
            kinds.append(event["event"])
    assert (event["round"], event["outcome"]) == (number, 'decided "hold"')
    assert [kinds.count(kind) for kind in ("opened", "verified", "decided")] == [1, 20, 4]

    with server.open("GET", "/api/events?after=0&follow=false") as stream:
        ids = [int(line[3:]) for line in stream if line.startswith(b"id:")]
    assert ids == list(range(1, len(ids) + 1))
    with server.open("GET", "/api/events?follow=false", Last_Event_ID=str(ids[-3])) as stream:
        assert [int(line[3:]) for line in stream if line.startswith(b"id:")] == ids[-2:]


def test_viewers_are_limited_and_one_that_vanishes_frees_its_place(server):
    def is_admitted(stack):
        return stack.enter_context(server.open("GET", "/api/events")).status == 200

    with ExitStack() as stack:
        for _ in range(MOST_VIEWERS):
            wait_until(lambda: is_admitted(stack))
        assert server.get("events")[0] == 429
    with ExitStack() as stack:
        wait_until(lambda: is_admitted(stack))


@pytest.mark.slow
def test_submit_prints_the_outcome_and_tells_of_a_wrong_url(server, tmp_path):
    done = command("submit", "hold", "--url", server.url, "--json", cwd=tmp_path)
    assert (done.returncode, json.loads(done.stdout)["order"]) == (0, "hold")
    for url, words in ((f"{server.url}x", "token is wrong"), (server.url[7:], "give all that")):
        done = command("submit", "hold", "--url", url, cwd=tmp_path)
        assert (done.returncode, words in done.stderr) == (2, True)


def test_a_verdict_that_means_less_comes_with_a_warning(server):
    server.do("inject", kind="pause", nodes=["p1"])
    outcome = server.do("submit", order="attack")
    server.do("inject", kind="resume", nodes=["p1"])
    assert (outcome["verdict"], outcome["order"], outcome["excused"]) == (
        "agreed",
        "retreat",
        ["p1"],
    )
    assert outcome["warnings"] == [
        "The default order was decided in place of the one that was submitted.",
        "Faults left a condition unchecked: IC2, since its general p1 was excused.",
    ]
    assert (outcome["defaulted"], outcome["outputs"]) == (True, outcome["decisions"])


@pytest.mark.slow
def test_the_exit_statuses_are_the_verdicts(tmp_path):
    def submit(*options):
        done = command("submit", "attack", *options, cwd=tmp_path, QBANET_URL="")
        return done.returncode, done.stdout.partition(" ")[0] or done.stderr

    options = ["--set=protocol.ca_record=signature", "--set=protocol.on_stall=abort", "--out=out"]
    with served(tmp_path, "--engine=sim", "--set=players=4", *options) as server:
        assert (tmp_path / ".qbanet-url").stat().st_mode & 0o777 == 0o600
        assert submit() == (0, "AGREED")
        for player in ("p2", "p3"):
            server.do("corrupt", player=player, attack="collide")
        assert submit() == (1, "VIOLATED")
        server.do("restore", player="p2")
        server.do("corrupt", player="p3", attack="silent")
        assert submit() == (3, "INCOMPLETE")
        status, result = server.stop(signal.SIGTERM)
    assert status == 1
    assert [each["verdict"] for each in result["outcomes"]] == ["agreed", "violated", "incomplete"]
    assert {"events.jsonl", "result.json", "report.html"} <= {
        path.name for path in (tmp_path / "out").iterdir()
    }
    assert submit()[0] == 2  # No server is running here.


@pytest.mark.slow
@pytest.mark.parametrize("protocol", registry.BUILT_IN)
def test_every_protocol_is_served_as_processes(protocol, tmp_path):
    with served(tmp_path, f"--protocol={protocol}", "--set=players=3") as server:
        assert server.do("submit", order="1")["order"] == "1"
        status, result = server.stop()
    assert (status, result["protocol"], result["rounds"]) == (0, protocol, 1)


@pytest.mark.slow
def test_key_pools_fill_while_no_round_runs(tmp_path):
    def pool_bits():
        return server.get("status")[1]["key_pools"].get("p2", {}).get("key_bits", 0)

    with served(
        tmp_path, "--set=players=3", "--set=link.kgp=bb84", "--set=link.pulse_rate_hz=1e5"
    ) as server:
        first_bits = wait_until(pool_bits)
        wait_until(lambda: pool_bits() > first_bits)


@pytest.mark.slow
def test_a_lost_network_ends_the_server_and_its_streams(tmp_path):
    with served(tmp_path, "--engine=sim") as server, server.open("GET", "/api/events") as stream:
        server.post("inject", kind="kill", nodes=["ca"])
        *_, last = events_in(stream)
        status, result = server.stop(None)
    assert (last["event"], last["running"]) == ("status", False)
    assert (status, result["reason"][:17]) == (3, "The CA was killed")


@pytest.mark.slow
def test_a_viewer_that_never_reads_holds_nothing_up_and_is_told_what_it_missed(tmp_path):
    with served(tmp_path, "--engine=sim", "--set=players=12") as server, socket.socket() as viewer:
        viewer.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
        viewer.connect(("127.0.0.1", server.port))
        viewer.sendall(
            f"GET /api/events?token={server.token} HTTP/1.0\r\nHost: localhost\r\n\r\n".encode()
        )
        rounds = 5 * KEPT_EVENTS // 132  # Far more than the feed and the kernel's buffers hold.
        assert {server.do("submit", order="x")["verdict"] for _ in range(rounds)} == {"agreed"}
        kinds = set()
        for event in events_in(viewer.makefile("rb")):
            kinds.add(event["event"])
            if (event["event"], event.get("round")) == ("judged", rounds):
                break
    assert "missed" in kinds


@pytest.mark.slow
def test_orders_and_changes_are_limited(tmp_path):
    with served(tmp_path, "--engine=sim") as server:
        server.do("impair", latency_ms=1e6, real_time=True)  # So no round ends.
        statuses = [server.post("submit", order="x", wait=False)[0] for _ in range(300)]
        assert statuses == [202] * MOST_WAITING_ORDERS + [429] * (300 - MOST_WAITING_ORDERS)
        tries = iter(range(1, 100_000))
        refused_at = next(n for n in tries if server.post("impair", loss=0)[0] == 429)
        assert refused_at >= CHANGES_AT_ONCE
        wait_until(lambda: server.post("impair", loss=0)[0] == 200)


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("curl"), reason="curl is not installed")
def test_the_guides_curl_does_what_it_says(tmp_path):
    ((_, _, script),) = [b for b in blocks(ROOT / "docs/guides/serve.md", "sh") if "curl" in b[2]]
    with served(tmp_path, "--engine=sim"):
        output = subprocess.check_output(["sh", "-ec", script], cwd=tmp_path, timeout=PATIENCE_S)
    outcome = next(each for each in map(json.loads, output.splitlines()) if "verdict" in each)
    assert (outcome["order"], outcome["recovered"]) == ("attack", True)
    assert (outcome["byzantine"], list(outcome["decisions"])) == ({"p3": ["forge"]}, ["p2", "p5"])
