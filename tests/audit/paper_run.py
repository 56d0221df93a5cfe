"""The logs of a negotiation between two operators whose secrets are a few lines of algebra.

Gas costs `BASE + RISE * kg/s` per kg, where kg/s is what all GFUs burn, and no GFU gets more than `LIMIT_MW`.
A MWh from a GFU is worth `WORTH - FALL * MW` to the grid. With one GFU that burns 0.05 kg/s per MW, a MWh
costs 18 + 0.09 MW in hours 1, 2 and 4, so the two lines cross at 40 MW in hour 1 and at 60 MW in hour 2.
In hour 3 the GFU is held at 30 MW, where a MWh is worth $54. In hour 4 it runs at capacity.
"""

import json

import msgpack
import numpy as np
from scipy.optimize import minimize

from gridpipe.agents.coordination import AdmmBefore3, make_rule
from gridpipe.agents.defences import _blurred
from gridpipe.cases.agreement_file import write_agreement
from gridpipe.cases.gfus import Schedule
from gridpipe.logs.exchange import NO_HASH, LogWriter, record_hash
from tests.builders import agreement

BASE, RISE = 0.1, 0.01
LIMIT_MW = np.array([np.inf, np.inf, 30.0, np.inf])
WORTH, FALL = np.array([29.6, 35.4, 60.0, 70.0]), 0.2
PARTIES = ("power", "gas", "adversary")


def terms(**settings):
    defaults = {"gfus": [{"name": "G", "capacity_mw": 100}], "k": 1, "gas_reserves": False}
    return agreement(hours=4, **defaults | settings)


def gas_price(terms, mw):
    return BASE + RISE * terms.fuel.kg_s(mw, mw > 0).sum(axis=0)


def negotiate(terms, rounds, rule=None, seed=0):
    """Yields each round's target and response as sent, and the gas operator's true response."""
    rule = AdmmBefore3 if terms.coordination == "admm" else rule
    rule, capacity = make_rule(terms, rule), terms.capacity_mw * np.ones(terms.hours)

    def gas_cost(mw):
        kg_s = terms.fuel.kg_s(mw, True).sum(axis=0)
        slope = 3600 * (BASE + RISE * kg_s) * terms.fuel.slope(mw)
        return 3600 * np.sum(BASE * kg_s + RISE * kg_s**2 / 2), slope

    def power_cost(mw):
        return np.sum(FALL * mw**2 / 2 - WORTH * mw), FALL * mw - WORTH

    for number in range(1, rounds + 1):
        wish = _best(power_cost, rule.power_penalty(), capacity)
        target = _blurred(Schedule(wish, capacity > 0), terms, seed + 1, number).mw
        offer = _best(gas_cost, rule.gas_penalty(target), np.minimum(capacity, LIMIT_MW))
        response = _blurred(Schedule(offer, capacity > 0), terms, seed + 2, number).mw
        rule.update(target, response)
        yield target, response, offer


def _best(cost, penalty, highest):
    def objective(flat):
        mw = flat.reshape(highest.shape)
        (own, slope), away = cost(mw), mw - penalty.anchor
        total = own + np.sum(penalty.price * mw + penalty.weight * away**2 / 2)
        return total, (slope + penalty.price + penalty.weight * away).ravel()

    bounds, options = [(0, mw) for mw in highest.ravel()], {"ftol": 0, "gtol": 1e-9}
    found = minimize(objective, highest.ravel() / 2, jac=True, bounds=bounds, options=options)
    return found.x.reshape(highest.shape)


class Wire:
    """Writes each message into the logs of both ends, in version 1 of the protocol."""

    def __init__(self, folder, terms):
        self.terms, self.counts = terms, {}
        for party in PARTIES:
            (folder / party).mkdir(parents=True)
            write_agreement(terms, folder / party / "agreement.toml")
        self.logs = {party: LogWriter(folder / party / "exchanges.jsonl", party) for party in PARTIES}

    def schedule(self, sender, receiver, phase, mw=(), number=0):
        rows = np.asarray(mw).tolist()
        units = list(self.terms.gfu_names) if rows else []
        body = {"units": units, "mw": rows, "on": [[True] * len(row) for row in rows]}
        self._send(sender, receiver, {"round": number, "kind": "gfu_schedule", "phase": phase, **body})

    def sets(self, sender, receiver, phase, sets=(), digest=None):
        body = {"sets": list(sets), "plan_digest": digest}
        self._send(sender, receiver, {"round": 0, "kind": "contingency_set", "phase": phase, **body})

    def _send(self, sender, receiver, content):
        numbered = content["phase"] != "hello"
        self.counts[sender, receiver] = seq = self.counts.get((sender, receiver), 0) + numbered
        payload = {"version": 1, "run": "ab" * 16, "agreement": self.terms.digest, "sender": sender}
        payload |= {"seq": seq * numbered, "ack": self.counts.get((receiver, sender), 0), "iteration": 1}
        payload |= content
        fields = {"kind": content["kind"], "bytes": len(msgpack.packb(payload)), "payload": payload}
        self.logs[sender].write("sent", peer=receiver, **fields)
        self.logs[receiver].write("received", peer=sender, **fields)


def write_run(folder, terms, rounds, rule=None, seed=0, final=None):
    """Returns the gas operator's true response in each round."""
    wire, offers = Wire(folder, terms), []
    for peer in ("gas", "adversary"):
        wire.schedule(peer, "power", "hello")
        wire.schedule("power", peer, "hello")
    for number, (target, response, offer) in enumerate(negotiate(terms, rounds, rule, seed), start=1):
        wire.schedule("power", "gas", "committed", target, number)
        wire.schedule("gas", "power", "committed", response, number)
        offers.append(offer)
    wire.schedule("power", "adversary", "plan", offers[-1], rounds)
    wire.sets("power", "adversary", "prove")
    wire.sets("adversary", "power", "worse", [["north"]], "c" * 64)
    for ends in (("power", "gas"), ("gas", "power")):
        wire.schedule(*ends, "final", offers[-1] if final is None else final, rounds)
    for peer in ("gas", "adversary"):
        wire.schedule("power", peer, "done")
        wire.schedule(peer, "power", "done")
    return offers


def read_lines(folder, party):
    return [json.loads(line) for line in (folder / party / "exchanges.jsonl").read_text().splitlines()]


def write_lines(folder, party, records, *, forge=False):
    """A forger also makes the line numbers, sizes and hashes fit."""
    previous, text = NO_HASH, ""
    for number, record in enumerate(records, start=1):
        if forge:
            record = record | {"line": number, "previous": previous}
            record["bytes"] = len(msgpack.packb(record["payload"]))
            record["hash"] = previous = record_hash(record)
        text += json.dumps(record) + "\n"
    (folder / party / "exchanges.jsonl").write_text(text)
