"""The page of one run, from whichever parties' folders are there."""

from collections.abc import Mapping, Sequence
from typing import Any

from gridpipe.cases.agreement import Agreement
from gridpipe.results.folders import evidence_folder, party_folders
from gridpipe.results.gfus import read_schedule
from gridpipe.results.privacy import privacy_sentences
from gridpipe.results.report import answer, power_charts
from gridpipe.results.report.gas_charts import GasDay, gas_charts
from gridpipe.results.report.gas_outages import gas_outage_blocks
from gridpipe.results.report.messages import (
    Message,
    energy_by_round,
    mismatch_by_round,
    rounds_of,
    schedules_by_round,
    timeline,
)
from gridpipe.results.report.networks import networks
from gridpipe.results.report.outage_hours import outage_hour_blocks
from gridpipe.results.report.outages import outage_blocks, read_outages
from gridpipe.results.report.page import Block, Page, Points, Section, Table
from gridpipe.results.report.power_charts import PowerDay
from gridpipe.results.report.words import LEVELS, number
from gridpipe.results.run import Run
from gridpipe.results.summary import outage_model


def run_page(run: Run, agreement: Agreement, messages: Sequence[Message], audit: Mapping[str, Any]) -> Page:
    """`audit` is the audit's result, as `--json` prints it."""
    folders, summary = party_folders(run.folder), run.summary
    done = {role: folder for role, folder in folders.items() if (folder / "gfus.csv").exists()}
    power = PowerDay.read(done["power"], agreement) if "power" in done else None
    gas = GasDay.read(done["gas"], agreement) if "gas" in done else None
    judge = done.get("power") or folders.get("adversary")
    outages = read_outages(judge, agreement.hours) if judge else []
    model = outage_model(summary) if power else outage_model({"security_flow": agreement.power_flow})
    every_outage = outage_hour_blocks(evidence_folder(folders), agreement.hours, model)
    drawn = []
    if done:
        drawn = [
            networks(power, gas, agreement, read_schedule(next(iter(done.values())), agreement), outages)
        ]
    return Page(
        name=run.folder.resolve().name,
        headline=answer.headline(summary),
        settings=answer.settings(summary),
        cards=list(answer.cards(summary, audit["figures"])),
        notes=[
            Points("Warnings", summary.get("warnings", ()), warning=True),
            Points("Notes", summary.get("notes", ()), warning=not run.converged),
        ],
        sections=[
            Section("Power", _power(power) if power else []),
            Section("Negotiation", _negotiation(messages, agreement)),
            Section("Networks", drawn),
            Section("Outages", outage_blocks(folders, outages, summary, model) + every_outage),
            Section("Gas outages", gas_outage_blocks(done, agreement)),
            Section("Gas", gas_charts(gas) if gas else []),
            Section("Privacy", _privacy(messages, audit)),
        ],
        footer=" ".join(
            [f"This page holds private results of: {', '.join(folders)}.", *privacy_sentences(summary)]
        ),
    )


def _power(day: PowerDay) -> list[Block]:
    charts = (
        power_charts.dispatch_stack,
        power_charts.commitment,
        power_charts.power_prices,
        power_charts.headroom,
    )
    return [*(chart(day) for chart in charts), *power_charts.equipment(day)]


def _negotiation(messages: Sequence[Message], agreement: Agreement) -> list[Block]:
    if not agreement.gfus or not (rounds := rounds_of(messages)):
        return []
    return [
        energy_by_round(rounds),
        mismatch_by_round(rounds, agreement.tolerance_mw),
        schedules_by_round(rounds, agreement),
    ]


def _privacy(messages: Sequence[Message], audit: Mapping[str, Any]) -> list[Block]:
    blocks: list[Block] = [timeline(messages)] if messages else []
    blocks.append(Points("Audit", [audit["verdict"]], warning=not audit["passed"]))
    if audit["scores"]:
        rows = [
            [score["observer"], f"{score['secret']} ({score['error_in']})"]
            + [number(score[level], digits=2) for level in LEVELS]
            for score in audit["scores"]
        ]
        caption = "The error of a guess at three levels of knowledge. The smaller, the more is given away."
        blocks.append(Table("What can be inferred", caption, ["Observer", "Secret", *LEVELS.values()], rows))
    return blocks + [
        Points(title, points, title == "Breaches") for title, points in audit["findings"].items()
    ]
