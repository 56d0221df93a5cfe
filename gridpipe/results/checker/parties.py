"""What must hold between the parties' folders: one agreement, one GFU schedule and one summary."""

import re
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from gridpipe.cases.agreement import Agreement
from gridpipe.results.checker.core import ROUNDING, Checks
from gridpipe.results.files import plain, read_json, read_text
from gridpipe.results.folders import read_run_summary, read_summary
from gridpipe.results.gfus import read_gas_outage_table, read_schedule, schedule_table
from gridpipe.results.run import combined_summary

OUTCOME = ("status", "worst_case", "worst_outages", "security_cost")
"""Stated together. With one of them taken out, a check of the others would be skipped."""


def check_own_schedule(folder: Path, agreement: Agreement, checks: Checks) -> None:
    table, rules = schedule_table(folder, agreement), checks.of("unit", agreement.gfu_names)
    on, prices = table["on"], table["price_per_mwh"]
    rules.equal("neither on nor off in gfus.csv", on, on > 0.5, ROUNDING)
    highest = table["ceiling_mw" if agreement.backs_reserves else "p_mw"]
    rules.at_most("above its agreed capacity", highest, agreement.capacity_mw, agreement.tolerance_mw, "MW")
    summary, known = read_json(folder / "summary.json"), prices[np.isfinite(prices)]
    if known.size or summary.get("mean_gfu_price_per_mwh") is not None:
        checks.figure(summary, "mean_gfu_price_per_mwh", known.sum() / max(known.size, 1), unit="$/MWh")


def check_same_schedule(power_folder: Path, gas_folder: Path, agreement: Agreement, checks: Checks) -> None:
    power, gas = read_schedule(power_folder, agreement), read_schedule(gas_folder, agreement)
    rules, tolerance = checks.of("unit", agreement.gfu_names), agreement.tolerance_mw + ROUNDING
    rules.equal("the operators' schedules differ", power.mw, gas.mw, tolerance, "MW")
    rules.never("on for one operator and off for the other", power.on != gas.on)
    if power.ceiling_mw is not None and gas.ceiling_mw is not None:
        rules.at_most("ceiling above what gas backs", power.ceiling_mw, gas.ceiling_mw, tolerance, "MW")
    if agreement.gas_may_fail:
        heard, sent = (
            read_gas_outage_table(each, agreement, "gas_mw") for each in (power_folder, gas_folder)
        )
        checks.require(np.array_equal(heard, sent), "gas_outages.csv", "differs between the operators")


def check_agreement(folder: Path, agreement: Agreement, checks: Checks) -> None:
    """The settings are those under which the results were made, and the messages sent."""
    summary = read_summary(folder) if (folder / "summary.json").exists() else {}
    digests = [summary.get("agreement_digest", agreement.digest)]
    if (log := folder / "exchanges.jsonl").exists():
        digests += re.findall(r'"agreement": ?"([0-9a-f]{64})"', read_text(log))[-1:]
    unchanged = set(digests) == {agreement.digest}
    checks.require(
        unchanged, f"{folder.name}/agreement.toml", "is not the agreement under which the run was made"
    )
    if not agreement.k:
        claimed = summary.get("worst_case", "unchecked") != "unchecked" or summary.get("security_cost")
        checks.require(not claimed, "summary worst_case", "speaks of outages, but k is 0")
        checks.require("secure" not in summary, "summary secure", "speaks of outages, but k is 0")


def check_status(folder: Path, checks: Checks) -> None:
    summary = read_summary(folder)
    status = summary.get("status", "converged")
    for key in OUTCOME if any(key in summary for key in ("status", "worst_case")) else ():
        checks.require(summary.get(key) is not None, f"summary {key}", "is missing")
    is_known = summary.get("worst_case", "unchecked") in ("proven", "best_found", "unchecked")
    checks.require(is_known, "summary worst_case", "is none of proven, best_found and unchecked")
    checks.require(status == "converged", "run", f"did not converge: {status}")


def check_run_summary(folder: Path, folders: Mapping[str, Path], checks: Checks) -> None:
    """Only the power operator is told the outcome, so on another party's host the run has just finished."""
    stated, parts = read_run_summary(folder), plain(combined_summary(folders))
    success = "converged" if "power" in folders or "power" in stated.get("parties", ()) else "finished"
    checks.require(stated["status"] == success, "run", f"did not converge: {stated['status']}")
    for key, value in parts.items():
        if key != "seconds" and not (key == "status" and stated.get(key) != "converged"):
            rule = f"is {stated.get(key)!r}, but the parties' own summaries give {value!r}"
            checks.require(stated.get(key) == value, f"summary {key}", rule)
