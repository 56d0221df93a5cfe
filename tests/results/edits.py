"""Altering a run's files, as someone who wanted a better result would."""

import csv
import json

import numpy as np


def edit_table(path, where, **cells):
    """In the rows that have the cells of `where`."""
    rows = list(csv.DictReader(path.read_text().splitlines()))
    chosen = [row for row in rows if all(row[column] == str(cell) for column, cell in where.items())]
    assert chosen
    for row in chosen:
        row.update(cells)
    with path.open("w", newline="") as file:
        writer = csv.DictWriter(file, rows[0])
        writer.writeheader()
        writer.writerows(rows)


def restate(folder, party, **figures):
    """In a party's summary and the run's. None takes a key out."""
    for path in (folder / "summary.json", folder / party / "summary.json"):
        summary = json.loads(path.read_text()) | figures
        path.write_text(json.dumps({k: v for k, v in summary.items() if v is not None or k not in figures}))


def edit_set_points(folder, outage, unit, moved_mw, stopped):
    """Replaces one unit's day after an outage. `unit` is its position, and the last two are by hour."""
    with np.load(path := folder / "power/set_points.npz") as stored:
        arrays = dict(stored)
    number = arrays["names"][:, 0].tolist().index(outage)
    places = np.array([[number, unit, hour] for hour in range(len(moved_mw))]).T
    moves, stops = (
        np.not_equal(arrays[key][:2].T, (number, unit)).any(axis=1) for key in ("moved_mw_at", "stopped_at")
    )
    arrays |= {
        "moved_mw_at": np.hstack([arrays["moved_mw_at"][:, moves], places]),
        "moved_mw": np.hstack([arrays["moved_mw"][moves], moved_mw]),
        "stopped_at": np.hstack([arrays["stopped_at"][:, stops], places[:, np.array(stopped, dtype=bool)]]),
    }
    np.savez(path, **arrays)
