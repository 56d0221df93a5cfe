"""Telling a page or a chart that gridpipe wrote from a user's file of the same name."""

from pathlib import Path

from gridpipe.results.files import begins_with

REPORT = "report.html"


def is_report(path: Path) -> bool:
    return begins_with(path, r"(?s)\s*<!DOCTYPE html>.* · gridpipe</title>")


def is_chart(path: Path) -> bool:
    return begins_with(path, r'<svg viewBox="[^"]*" font-family="[^"]*" font-size=[^>]* role="img"')
