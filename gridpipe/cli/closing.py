"""The table that closes a run."""

import shlex
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import typer
from rich.console import Console
from rich.table import Table
from rich.text import Text

from gridpipe.cli.output import print_json
from gridpipe.results.privacy import privacy_sentences
from gridpipe.results.security import security_sentence, with_cause
from gridpipe.results.summary import beyond_any_schedule, outage_model

OUTCOMES = {"converged": "converged", "finished": "finished its part"}
"""The statuses that count as success."""
FIGURES = {
    "total_cost": ("Total cost", "${:,.0f}"),
    "power_cost": ("  power", "${:,.0f}"),
    "gas_cost": ("  gas", "${:,.0f}"),
    "gap_dollars": ("Gap to the bound", "${:,.0f}"),
    "unserved_power_mwh": ("Unserved power", "{:,.1f} MWh"),
    "unserved_gas_kg": ("Unserved gas", "{:,.0f} kg"),
    "rounds": ("Rounds", "{}"),
    "mismatch_mw": ("GFU mismatch", "{:.3f} MW"),
}
CERTAINTY = {
    "proven": "proven",
    "best_found": "the worst found, not proven",
    "unchecked": "not checked",
}


def close(title: str, summary: Mapping[str, Any], folder: Path, *, as_json: bool) -> None:
    """Print the outcome, and exit with status 1 if the run did not converge."""
    if as_json:
        print_json(summary)
    else:
        _print_table(title, summary, folder)
    if summary["status"] not in OUTCOMES:
        raise typer.Exit(1)


def _print_table(title: str, summary: Mapping[str, Any], folder: Path) -> None:
    console, status = Console(highlight=False, markup=False, emoji=False), summary["status"]
    outcome = OUTCOMES.get(status, f"did not converge ({status.replace('_', ' ')})")
    colour = "green" if status in OUTCOMES else "red"
    console.print(
        Text.assemble((f"{title}: ", "bold"), (outcome, colour), f" in {summary['seconds']:.1f} s\n")
    )
    if sentence := security_sentence(summary):
        console.print(Text(f"{sentence}\n", "green" if summary["secure"] else "yellow"), soft_wrap=True)
    for warning in summary.get("warnings", ()):
        console.print(Text(f"Warning: {warning}\n", "yellow"))
    table = Table.grid(padding=(0, 2), pad_edge=True)
    for row in _rows(summary):
        table.add_row(*row)
    if table.row_count:
        console.print(table, "")
    for note in summary.get("notes", ()):
        console.print(note)
    for sentence in privacy_sentences(summary):
        console.print(sentence)
    place = shlex.quote(str(folder))
    console.print(f"Results are in {place}. Next: gridpipe verify {place}", soft_wrap=True)


def _rows(summary: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    for key, (label, form) in FIGURES.items():
        if summary.get(key) is not None:
            share = f" ({summary['gap']:.2%})" if key == "gap_dollars" and abs(summary["gap"]) < 1 else ""
            yield label, form.format(summary[key]) + share
    if summary.get("k") and summary.get("security_cost") is not None:
        yield from _outage_rows(summary)
    if summary.get("k") and summary.get("expected_outage_cost") is not None:
        yield "Expected outage cost", f"${summary['expected_outage_cost']:,.0f} over the single outages"


def _named(summary: Mapping[str, Any], key: str) -> str:
    return " and ".join(with_cause(summary, name) for name in summary[key])


def _outage_rows(summary: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    model = outage_model(summary)
    lines = _named(summary, "worst_outages") or "no avoidable cost to the grid"
    yield "Worst outage", f"{lines} ({CERTAINTY[summary['worst_case']]}, {model})"
    yield "  its cost", f"${summary['security_cost']:,.0f} in redispatch and shed load, {model}"
    if beyond_any_schedule(summary):
        yield "Costliest in all", _named(summary, "costliest_outages")
        yield (
            "  its cost",
            f"${summary['costliest_outage_cost']:,.0f} with "
            f"{summary['costliest_outage_shed_mwh']:,.1f} MWh shed, "
            f"{model}; a schedule can influence ${summary['costliest_outage_score']:,.0f} of it",
        )
