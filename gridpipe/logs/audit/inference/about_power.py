"""What the gas operator can learn about the grid."""

from dataclasses import dataclass

import numpy as np

from gridpipe.cases.arrays import Bools, Floats
from gridpipe.cases.gfus import Schedule
from gridpipe.logs.audit.inference.about_gas import kg_per_mwh
from gridpipe.logs.audit.inference.guessing import Guesses, Own, Reading, at_own_margin, averaged, own_factor
from gridpipe.logs.audit.inference.replay import Round, Transcript


@dataclass(frozen=True)
class PowerSecrets:
    value_per_mwh: Floats  # of one more MWh from each GFU, by hour
    on: Bools  # GFU by hour
    load_shape: Floats  # one entry per hour, from 0 at the lowest load to 1 at the highest
    vulnerable: Bools  # the hours in which the worst outage needs the most redispatch


@dataclass(frozen=True)
class AboutPower:
    guesses: Guesses[PowerSecrets]
    basis: np.ndarray  # of each value: "read", "bounded" or "guessed"
    headroom_mw: Floats  # what the last target holds in reserve


def infer_about_power(transcript: Transcript, own: Own | None) -> AboutPower:
    """The transcript must hold at least one exchange."""
    agreement, last = transcript.agreement, transcript.exchanges[-1].target
    contract = agreement.contract_price_per_kg * kg_per_mwh(agreement, np.zeros(last.mw.shape))
    load_shape = shape_of(own.load if own else np.zeros(agreement.hours))
    blind = PowerSecrets(contract, np.ones_like(last.on), load_shape, np.zeros(agreement.hours, dtype=bool))

    final_guess, fallback = None, contract
    if own and transcript.finals:
        own_figure = at_own_margin(own, last.mw, last.on, 1e-3 * agreement.capacity_mw)
        own_figure = own_figure * own_factor(transcript, own_figure, "gas_slope")
        fallback = Reading(own_figure).completed(agreement, contract)
        final_guess = PowerSecrets(fallback, last.on, _load_shape(last.mw, fallback), _vulnerable([last]))

    lowest_mw = _lowest_running_mw(transcript)
    closing = [_read_value(each, transcript, lowest_mw) for each in transcript.closing_rounds]
    reading = averaged(closing) if closing else Reading(np.nan * contract)
    value = reading.completed(agreement, fallback)
    targets = [each.target for each in transcript.exchanges]
    wanted_mw = np.mean([target.mw for target in targets], axis=0)
    informed = PowerSecrets(value, last.on, _load_shape(wanted_mw, value), _vulnerable(targets))
    return AboutPower(Guesses(blind, final_guess, informed), reading.basis, _headroom_mw(last))


def shape_of(series: Floats) -> Floats:
    spread = np.ptp(series)
    return (
        (series - series.min()) / spread if spread > 1e-6 * abs(series).max() else np.full(series.shape, 0.5)
    )


def _lowest_running_mw(transcript: Transcript) -> Floats:
    """A unit's minimum output is private, but a unit that is committed never goes below it."""
    committed = [each.target for each in transcript.exchanges if each.phase != "relaxed"]
    running_mw = [np.where(target.on, target.mw, np.inf).min(axis=1, keepdims=True) for target in committed]
    return np.min(running_mw, axis=0) if committed else np.zeros_like(transcript.margin_mw)


def _read_value(each: Round, transcript: Transcript, lowest_mw: Floats) -> Reading:
    target, margin, slope = each.target, transcript.margin_mw, each.power_slope[: len(lowest_mw)]
    free = target.on | (each.phase == "relaxed")
    at_lowest = free & (target.mw <= margin + (0.0 if each.phase == "relaxed" else lowest_mw))
    at_highest = free & (target.mw >= transcript.agreement.capacity_mw - margin)
    return Reading(
        np.where(free & ~at_lowest & ~at_highest, slope, np.nan),
        np.where(at_highest & ~at_lowest, slope, -np.inf),
        np.where(at_lowest & ~at_highest, slope, np.inf),
    )


def _load_shape(mw: Floats, value_per_mwh: Floats) -> Floats:
    """More load shows as more gas-fired output, and where gas runs short as a higher value."""
    return shape_of(shape_of(mw.sum(axis=0)) + shape_of(value_per_mwh.mean(axis=0)))


def _headroom_mw(schedule: Schedule) -> Floats:
    return np.zeros_like(schedule.mw) if schedule.ceiling_mw is None else schedule.ceiling_mw - schedule.mw


def _vulnerable(targets: list[Schedule]) -> Bools:
    """The hours in which power asks for more headroom than on average."""
    asked_mw = np.mean([_headroom_mw(target).sum(axis=0) for target in targets], axis=0)
    return asked_mw > max(asked_mw.mean(), 1.0)
