"""The link JSON of GasPowerModels, which says at which delivery each generator takes its fuel."""

from dataclasses import dataclass
from pathlib import Path

from gridpipe.cases.files.documents import read_json
from gridpipe.cases.files.entries import Entry
from gridpipe.cases.findings import Findings
from gridpipe.errors import InputError


@dataclass(frozen=True)
class FuelLink:
    place: str
    generator: str  # its row in mpc.gen
    delivery: str  # its id in mgc.delivery
    heat_j_s: tuple[float, ...]  # the constant term, and those for each MW and MW²
    on: bool = True  # GasPowerModels switches a generator off with its link


def read_links(path: Path, findings: Findings) -> list[FuelLink]:
    root = Entry(str(path), read_json(path, findings))
    links = []
    for _, entry in root.section("it").section("dep").members("delivery_gen"):
        with findings.collecting():
            links.append(_link(entry))
    findings.raise_problems()
    findings.left_out(str(path), *root.all_unread())
    return links


def _link(entry: Entry) -> FuelLink:
    generator, delivery = (f"{entry.section(key).number('id'):.15g}" for key in ("gen", "delivery"))
    if not entry.number("status", 1):
        entry.leave_out(f"the link of generator {generator} (switched off)")
        return FuelLink(entry.place, generator, delivery, (), on=False)
    heat = entry.numbers("heat_rate_curve_coefficients")[::-1]
    if len(heat) != 3 or heat.min() < 0 or heat[1] == 0:
        raise InputError(
            f"{entry.place}: heat_rate_curve_coefficients must be a quadratic, a linear and a constant term, "
            "none negative and the linear one above 0. Correct them."
        )
    return FuelLink(entry.place, generator, delivery, tuple(heat.tolist()))
