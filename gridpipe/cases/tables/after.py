"""The state in which an earlier run ended, laid over the rows of the next day's case."""

from collections.abc import Iterator

from gridpipe.cases.files.documents import FORMAT_VERSION, read_json
from gridpipe.cases.files.entries import Entry
from gridpipe.cases.tables.draft import Draft
from gridpipe.cases.tables.rows import Row
from gridpipe.cases.tables.schema import Field, name_key
from gridpipe.errors import InputError

FINAL_STATE = "final_state.json"
AFTER = Field("after", f"An earlier run's `{FINAL_STATE}`, to start from. `--after` sets it.", None, "path")


class FinalState:
    def __init__(self, draft: Draft, party: str, *, masked: bool) -> None:
        """A `masked` case starts where the masked plan ended, since the true plan's end follows the true
        prices in its last digits."""
        self._draft, self._where = draft, str(path := draft.file(draft.settings["after"]))
        self._root = Entry(self._where, read_json(path, draft.findings))
        if self._root.text("party", "") != party or self._root.number("format_version", 0) != FORMAT_VERSION:
            raise InputError(f"{path}: this is not the {FINAL_STATE} of a {party} operator. Name that file.")
        if masked and "masked" in self._root:
            self._root = self._root.section("masked")

    def __contains__(self, table: str) -> bool:
        return table in self._root

    def of(self, table: str, noun: str, names: list[str]) -> Iterator[tuple[Row, Entry]]:
        """Each row with its earlier state. `names` are those by which the state knows the rows."""
        findings = self._draft.findings
        states = {name_key(name): (name, entry) for name, entry in self._root.members(table, {})}
        for row, name in zip(self._draft.rows[table], names, strict=True):
            if name_key(name) in states:
                row.place = f"{row.place}, after {self._where}"
                yield row, states.pop(name_key(name))[1]
            else:
                findings.tally(
                    self._where, noun, "not in the earlier run, and started as the case says", name
                )
        for name, _ in states.values():
            findings.tally(self._where, noun, "of the earlier run, but not in this case", name)


def carry(row: Row, field: str, value: float) -> None:
    row[field] = value
    row.typed.pop(field, None)
