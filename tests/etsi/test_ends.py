"""The real machines and clients in one process, against servers that are strict or broken."""

import asyncio
import os
from collections import Counter
from contextlib import asynccontextmanager
from http import HTTPStatus

import pytest
from msgspec.structs import replace

from qba_core.plan import CA, LINK, RUNNER
from qba_core.wire import events, frames
from qba_nodes.build import build_machine
from qba_nodes.etsi import api, ends
from qba_nodes.etsi.client import Backoff, Client, KeyServerError
from qbanet.kme import store
from qbanet.planning.blueprint import draw_up
from qbanet.scenario import load
from support import PATIENCE_S


class Network:
    """Frames go straight from outbox to node. No deadline ever passes."""

    def __init__(self, settings):
        self.blueprint = draw_up(load(settings), "processes")
        self.ends, self.tasks, self.sent, self.cut_off = {}, {}, [], set()
        self.last_round = 0
        self._poked = asyncio.Event()

    def start(self, name):
        if name in self.tasks:
            self.tasks[name].cancel()
        role = self.blueprint.roles[name]
        machine = build_machine(name, self.blueprint.plan, role, os.urandom)
        self.ends[name] = ends.end_of(machine, role.key_servers, self._poked.set)
        self.tasks[name] = asyncio.create_task(self.ends[name].run())
        machine.start(0)

    def go(self, rounds):
        self.last_round += rounds
        self.ends[CA].receive(0, RUNNER, frames.Go(self.last_round))

    def of(self, kind):
        return [message for _, message in self.sent if isinstance(message, kind)]

    async def until(self, kind, count=1):
        async with asyncio.timeout(PATIENCE_S):
            while True:
                self._poked.clear()
                while any(end.machine.outbox for end in self.ends.values()):
                    self._carry()
                if len(found := self.of(kind)) >= count:
                    return found
                assert not self.of(events.Dry)
                await self._poked.wait()

    async def agree(self, rounds):
        self.go(rounds)
        closed = await self.until(events.Closed, self.last_round)
        assert [each.accepted for each in closed] == [6] * self.last_round
        assert not any(each.refused for each in self.of(events.Verified))
        shares = [each.share for each in self.of(frames.Verify)]
        assert len(set(shares)) == len(shares)

    def _carry(self):
        for name, end in self.ends.items():
            end.divert()
            outbox, end.machine.outbox[:] = list(end.machine.outbox), []
            self.sent += outbox
            for peer, message in outbox:
                if peer in self.ends and not {name, peer} & self.cut_off:
                    self.ends[peer].receive(0, name, message)


@asynccontextmanager
async def running(settings):
    network = Network(settings)
    for name in (CA, "p1", "p2", "p3"):
        network.start(name)
    try:
        yield network
    finally:
        for task in network.tasks.values():
            task.cancel()
        endings = await asyncio.gather(*network.tasks.values(), return_exceptions=True)
    assert all(isinstance(ending, asyncio.CancelledError) for ending in endings)


def failing(method, status, times):
    """The method, but each caller's first calls are refused."""
    calls = Counter()

    def wrapper(*arguments):
        calls[arguments[:2]] += 1
        if calls[arguments[:2]] <= times:
            raise store.RefusalError(HTTPStatus(status), "not now")
        return method(*arguments)

    return wrapper


def client_of(settings, node=CA):
    return Client(draw_up(load(settings), "processes").roles[node].key_servers["p1"])


async def test_pads_are_the_servers_key_and_only_its_ids_are_sent(kme):
    draw, issued = kme.store.draw, {}

    def recording(master, slave, request):
        container = draw(master, slave, request)
        issued.update((key.key_id, key.key) for key in container.keys)
        return container

    kme.store.draw = recording
    async with running(kme.settings(pool_bits=20_000)) as network:
        await network.agree(60)
    offers = [(peer, sent) for peer, sent in network.sent if isinstance(sent, frames.KeyIds)]
    blocks = [(o.first_pad, b"".join(map(issued.get, o.key_ids))) for p, o in offers if p == "p2"]
    used = [each for each in network.of(frames.Verify) if each.session.forwarder == "p2"]
    assert len(blocks) > 2
    for each in used:
        first_pad, key = max(block for block in blocks if block[0] <= each.pad)
        assert each.share == network.ends["p2"].machine.scheme.key_at(key, each.pad - first_pad)
    assert not network.of(frames.KeyBlock)
    assert LINK not in {peer for peer, _ in network.sent}


async def test_a_restarted_player_gets_only_new_key(kme):
    async with running(kme.settings()) as network:
        await network.agree(3)
        network.start("p2")
        await network.until(events.Rejoined)
        await network.agree(3)
    key_ids = [key_id for offer in network.of(frames.KeyIds) for key_id in offer.key_ids]
    assert len(set(key_ids)) == len(key_ids)


async def test_the_servers_limits_are_kept(kme, monkeypatch):
    monkeypatch.setattr(store, "MAX_KEYS_PER_REQUEST", 3)
    draw, status, asked = kme.store.draw, kme.store.status, []
    kme.store.status = lambda *both: replace(status(*both), key_size=136, stored_key_count=5)
    kme.store.draw = lambda *arguments: asked.append(arguments[2]) or draw(*arguments)
    async with running(kme.settings()) as network:
        await network.agree(2)
    assert {(request.number, request.size) for request in asked} == {(3, 136), (2, 136)}


@pytest.mark.parametrize("status", [400, 503])
async def test_a_server_that_is_empty_for_a_while_is_waited_for(kme, status):
    kme.store.draw = failing(kme.store.draw, status, 2)
    kme.store.collect = failing(kme.store.collect, status, 2)
    async with running(kme.settings()) as network:
        await network.agree(2)


async def test_keys_that_the_players_server_lost_are_replaced(kme, monkeypatch):
    monkeypatch.setattr(ends, "_UNKNOWN_KEY_TRIES", 1)
    monkeypatch.setattr(ends, "_FAILED_OFFER_S", 0)
    kme.store.collect = failing(kme.store.collect, 400, 1)
    async with running(kme.settings()) as network:
        await network.agree(2)
    assert sum(not receipt.held for receipt in network.of(frames.KeyReceipt)) == 3


async def test_a_player_that_never_answers_cannot_hold_up_the_rounds(kme, monkeypatch):
    monkeypatch.setattr(ends, "_RECEIPT_MARGIN_S", 0.1 - 20)
    async with running(kme.settings()) as network:
        network.cut_off = {"p3"}
        network.go(1)
        await network.until(events.Opened)
        network.cut_off = set()
        network.start("p3")
        assert [each.player for each in await network.until(events.Rejoined)] == ["p3"]


@pytest.mark.parametrize("status", [400, 503])
async def test_a_server_that_stays_empty_ends_its_link(kme, status):
    kme.store.draw = failing(kme.store.draw, status, 10**9)
    async with running(kme.settings(kme_timeout_s=0.5)) as network:
        network.go(1)
        dry, *_ = await network.until(events.Dry)
    assert dry.cause.startswith(f"the CA's key server at {kme.url} ")
    assert dry.cause.endswith("(tried for 0.5 s: link.kme_timeout_s)")
    assert not network.of(events.Opened)


async def test_a_key_that_comes_twice_is_never_used(kme):
    kme.store.draw = lambda *_: api.KeyContainer([api.Key("the same", bytes(32))])
    async with running(kme.settings()) as network:
        network.go(1)
        dry, *_ = await network.until(events.Dry)
    assert dry.cause.endswith("sent the key the same twice")
    assert not network.of(frames.KeyIds)


@pytest.mark.parametrize(
    ("answer", "words"),
    [
        ({"keys": [{"key_ID": "a", "key": "c2hvcnQ="}]}, "other keys than were asked for"),
        ({"keys": [{"key_ID": "a", "key": "not base64!"}]}, "something other than ETSI"),
        (["keys"], "something other than ETSI"),
    ],
)
async def test_a_wrong_answer_is_refused(kme, answer, words):
    kme.store.draw = kme.store.collect = lambda *_: answer
    client = client_of(kme.settings())
    for attempt in (lambda: client.draw(256, 1), lambda: client.collect(["b"])):
        with pytest.raises(KeyServerError, match=words) as caught:
            await attempt()
        assert caught.value.lasting


async def test_a_fault_of_identity_is_named_and_not_retried(kme, foreign_certificates):
    def identity(folder, name):
        files = (str(folder / f"{name}.{ending}") for ending in ("pem", "key"))
        return dict(zip(("ca_sae_certificate_file", "ca_sae_key_file"), files, strict=True))

    for link, words in (
        ({"ca_kme_trust_file": str(foreign_certificates / "root.pem")}, "is not trusted"),
        ({"kme_server_name": "elsewhere.invalid"}, "is not trusted: Hostname mismatch"),
        (identity(foreign_certificates, "ca"), "refuses our certificate"),
        (identity(kme.certificates, "stranger"), "status 401: .*'stranger', is no SAE"),
    ):
        with pytest.raises(KeyServerError, match=words) as caught:
            await client_of(kme.settings(**link)).draw(256, 1)
        assert caught.value.lasting


async def test_a_server_that_accepts_and_says_nothing_times_out(kme, own_socket, dead_url):
    own_socket.listen()
    with pytest.raises(KeyServerError, match="does not answer"):
        await client_of(kme.settings(kme_url=dead_url, kme_timeout_s=0.1)).draw(256, 1)


async def test_pauses_double_up_to_a_limit_or_last_as_long_as_asked(kme, monkeypatch):
    from qbanet.kme.server import _Handler

    end_headers = _Handler.end_headers
    monkeypatch.setattr(
        _Handler, "end_headers", lambda h: h.send_header("Retry-After", "7") or end_headers(h)
    )
    kme.store.draw = failing(kme.store.draw, 503, 1)
    with pytest.raises(KeyServerError, match="enc_keys with status 503: not now") as caught:
        await client_of(kme.settings()).draw(256, 1)

    async def record(pause_s):
        pauses_s.append(pause_s)

    pauses_s, backoff = [], Backoff()
    monkeypatch.setattr(asyncio, "sleep", record)
    for least_s in (0, 0, caught.value.pause_s, 0, 0, 0, 0, 0):
        await backoff.pause(least_s)
    assert pauses_s == [0.05, 0.1, 7, 0.4, 0.8, 1.6, 2, 2]
