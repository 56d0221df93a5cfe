"""Three small parties that follow the protocol without a model, and misbehave on request.

The environment variable TROUBLE holds `role:what`. That party does so in its third step.
"""

import ctypes
import os
import sys
import time
from dataclasses import replace

import numpy as np

from gridpipe.agents.party import Party
from gridpipe.agents.schedules import done
from gridpipe.errors import InputError
from gridpipe.results.summary import add_to_summary
from gridpipe.transport.messages import ContingencySet, GfuSchedule, Message, Phase

ROUNDS = 6
SECRET = "31415.9265"
AGENTS = {role: f"tests.launcher.scripted:{role.title()}" for role in ("power", "gas", "adversary")}


class Scripted(Party):
    steps = 0
    total = 0.0

    def step(self):
        self.steps += 1
        role, _, what = os.environ.get("TROUBLE", "").partition(":")
        if role == self.role and self.steps == 3:
            while self.awaiting and not self.links[self.awaiting].waiting():
                time.sleep(0.01)
            misbehave(what)
        self.act()

    def snapshot(self):
        return self.steps, self.total, self.awaiting

    def restore(self, snapshot):
        self.steps, self.total, self.awaiting = snapshot


def misbehave(what):
    if what == "crash":
        print(SECRET, flush=True)
        print(SECRET, file=sys.stderr)
        raise ValueError(SECRET)
    if what == "segfault":
        ctypes.string_at(0)
    if what == "greed":
        np.empty(2**55)
    if what == "abort":  # as Rust does when it is refused memory
        os.write(2, b"memory allocation of 8000000000 bytes failed\n")
        os.abort()
    if what == "refuse":
        raise InputError(f"wells.csv: {SECRET} is too much.")
    if what.startswith("hog"):
        ctypes.PyDLL(None).sleep(int(what.removeprefix("hog")))  # a C call that keeps the GIL
    if what == "solve":
        time.sleep(600)


class Power(Scripted):
    """Sends 1, 2, ... MW and adds up the answers."""

    role = "power"

    def act(self):
        agreement = self.configuration.agreement
        gas = self.links["gas"]
        adversary = self.links["adversary"]
        if 1 < self.steps <= ROUNDS + 1:
            self.total += gas.receive(GfuSchedule, Phase.COMMITTED).mw[0, 0]
            self.record(round=self.steps - 1, mismatch_mw=1 / self.steps, private_cost=float(SECRET))
        if self.steps <= ROUNDS:
            mw = np.full((len(agreement.gfus), agreement.hours), float(self.steps))
            gas.send(GfuSchedule(Phase.COMMITTED, agreement.gfu_names, mw, mw > 0, 1, self.steps))
            self.awaiting = "gas"
        elif self.steps == ROUNDS + 1:
            adversary.send(ContingencySet(Phase.SEARCH, ()))
            self.awaiting = "adversary"
        elif self.steps == ROUNDS + 2:
            adversary.receive(ContingencySet, Phase.WORSE)
            gas.send(done((1, ROUNDS)))
            adversary.send(done((1, ROUNDS)))
        else:
            self.links[self.awaiting].receive(GfuSchedule, Phase.DONE)
            self.finished, self.awaiting = self.awaiting == "gas", "gas"
            add_to_summary(
                self.configuration.folder, status="converged", power_cost=self.total, rounds=ROUNDS
            )


class Gas(Scripted):
    """Answers with half, plus its private noise."""

    role = "gas"
    awaiting = "power"

    def act(self):
        link = self.links["power"]
        message = link.receive(GfuSchedule, Phase.COMMITTED, Phase.DONE)
        noise = (
            np.random.default_rng(self.configuration.seed).random()
            * self.configuration.agreement.defences.noise_mw
        )
        link.send(replace(message, mw=message.mw / 2 + noise))
        self.finished = message.phase is Phase.DONE


class Adversary(Scripted):
    role = "adversary"
    awaiting = "power"

    def act(self):
        link = self.links["power"]
        message = link.receive(Message, Phase.SEARCH, Phase.DONE)
        self.finished = message.phase is Phase.DONE
        link.send(message if self.finished else ContingencySet(Phase.WORSE, ()))


if __name__ == "__main__":  # the gridpipe command, with these parties in place of the real ones
    from gridpipe.cli import main
    from gridpipe.runtime import launcher

    launcher.AGENTS.update(AGENTS)
    main()
