"""Every number that steers how the gas model is solved, with its reason.

Flows, pressures and prices are in the mesh's units, in which the usual ones are near 1.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class GasTuning:
    # The order of last resorts, as prices

    dire_over_usual: float = 1000.0
    """Missing a delivery that must be made costs this many usual prices, so no thrift competes with it."""
    dire_over_top: float = 10.0
    """And at least this many times the dearest well or bid."""
    ceiling_rank: float = 0.05
    """A MW of ceiling over a MW of output: the plan is fuelled before its reserves are backed."""
    surplus_rank: float = 10.0
    """Burning a MW that nobody asked for over cutting one: a GFU is the last place for unwanted gas."""
    slack_rank: float = 100.0
    """Breaking a limit over the dire price, which puts it after every other way out."""
    joint_slack_rank: float = 10.0
    """The same in a joint or a mixed-integer model, whose solvers bear a narrower range of costs."""
    breach_rank: float = 10.0
    """Staying outside the pressure limits over shedding the load that would fill the pipes by as much."""
    blame_share: float = 1e-3
    """Of the dire price. A shadow price below it is about thrift rather than shortage, and is not named."""
    scarce_over_top: float = 5.0
    """Gas that is worth this many times the dearest well is short. Hardly any other fuel costs as much."""

    # What counts as nothing

    no_slack: float = 1e-7
    """Ten times the solver's feasibility tolerance."""
    no_shed: float = 1e-7
    """The same, for shed load."""
    idle: float = 1e-6
    """A flow or a pressure difference that an interior-point solver leaves where the answer is zero."""
    fuel_noise: float = 3e-6
    """A shortfall of fuel that is left over from linearising and rounding. `verify` allows five times it."""
    unlit: float = 1e-5
    """A unit that lacks a smaller share of its no-load fuel lacks it only through rounding."""
    same_schedule: float = 5.0
    """Schedules within this many of the agreement's tolerances are the same one, and share their prices."""
    least_gain: float = 1e-6
    """The share of the cost that other modes must save. Less is noise, and would make stations flutter."""

    # Newton's method

    most_steps: int = 50
    """Solves for one set of modes. Damping reaches its cap well before."""
    patience: int = 8
    """After this many steps exactness comes before the last cent, and damping only grows."""
    flow_tolerance: float = 2e-5
    """The error left in the Weymouth equation, over the pipe's capacity: a fiftieth of `verify`'s."""
    gas_tolerance: float = 2e-7
    """The gas that a solution may owe to the errors of linearisation. It keeps deliveries repeatable."""
    power_tolerance: float = 1e-5
    """The share by which a compressor may exceed its power limit: a tenth of `verify`'s."""
    price_tolerance: float = 2e-4
    """The share by which the proximal penalties may still bend a price. A negotiation does not notice it."""
    pressure_noise: float = 1e-9
    """What the solver cannot resolve. Between two fixed pressures this alone can exceed the tolerance."""
    laminar_flow: float = 8e-4
    """Below about this share of its capacity a pipe is linear. That errs by a fifth of what `verify`
    allows."""
    damping: tuple[float, float] = (1e-4, 1e3)
    """Its range: from just enough to pick among equally cheap flows, to enough to hold any flow still."""
    damping_factors: tuple[float, float, float] = (10.0, 0.5, 3.0)
    """For a flow that swings, for one that does not, and for all once patience is spent."""
    swing: float = 0.4
    """A step that undoes more than this share of the last one is a swing, not a correction."""
    usual_flow: tuple[float, float] = (1e-3, 1.0)
    """Damping scales with a pipe's capacity within this range, lest thin pipes freeze or wide ones race."""
    least_fuel_price: float = 0.01
    """Of the usual price. It keeps some curvature in a fuel curve where gas is free."""
    kept_models: int = 4
    """Compiled models per order: the best modes and one trial, each rigid and elastic."""

    # Choosing modes

    most_pivots: int = 6
    """Rounds of switching at the edges of modes. A change can spread by one station in each."""
    pivot_price: float = 1e-3
    """Of the usual gas price. A smaller shadow price is no reason to switch."""
    pivot_lift: float = 0.02
    """A bypassed compressor starts if lifting its outlet by this much would pay for its fuel."""
    most_proposals: int = 8
    """Mixed-integer programs in one search. Searches that gain nothing end after two."""
    mip_nodes: int = 200
    """A limit on nodes, not on time, so that runs repeat. Good modes come early; the rest is proof."""
    mip_gap: float = 1e-5
    """Small enough that the cost of switching is still seen beside that of the gas."""
    switching_cost: float = 2e-4
    """Of an hour of unit flow at the usual price. It keeps the stations that do not matter as they are."""
    tangent_shares: tuple[float, ...] = tuple(1.5**-n for n in range(10))
    """Where lines touch each quadratic cost in a mixed-integer program. They miss it by at most 4%."""
    whole_horizon_cells: int = 80
    """Points times columns up to which one program chooses for all hours. Beyond, branching takes seconds."""
    most_snapshots: int = 4
    """Steady hours that stand for the horizon of a larger network: night, peak and two between."""
    snapshot_decimals: int = 2
    """Hours whose flows agree to this many decimals count as one."""
    snapshot_rank: float = 0.02
    """GFU fuel over the dire price in such an hour: dearer than any well, and far behind firm load."""
    storage_thresholds: tuple[float, ...] = (0.5, 0.0)
    """Of a minimum rate: one dive rounds to the nearer, and one upward, for when load depends on it."""
    joint_elasticity: float = 1.0
    """A joint solve judges modes as if a GFU went from idle to full over this share of its fuel price."""

    # After a failure. The ranks of the GFUs' fuel are in usual prices.

    outage_firm_rank: float = 8.0
    """Firm load over the dire price, which puts it far above all ranks of fuel, and below any slack."""
    ration_pooled_rank: float = 80.0
    """An hour's total need. It adds to the ranks below, and outweighs them."""
    ration_ranks: tuple[float, float, float] = (20.0, 5.0, 2.5)
    """A GFU's own need, its planned output and its headroom. The last must still pay for the gas."""
    ration_minimum_rank: float = 2.5
    """Added for a GFU's minimum output, so that few must stop."""
    ration_haste: float = 2.0
    """Added in the first hour, and ever less in later ones. It is below every step between ranks."""
    ration_dust: float = 0.01
    """A GFU with a smaller share of the fuel for its minimum has stopped. That gas is not worth a solve."""
    ration_depth: int = 4
    """After so many decisions a dive no longer tries to keep a GFU running on the gas of other hours."""
    guard_gain: float = 1e-3
    """The share of all costs, the expected ones too, that another plan must promise to save."""
    most_guard_steps: int = 8
    """Plans that are tried on each element's worst hours, before one is tried on all failures."""
    most_guard_passes: int = 3
    """Plans that are then tried on all failures. The cuts stay, so the next question goes on from there."""
    most_guard_cuts: int = 24
    """For each element, so that each hour of a day can have one. Those go that show the least loss."""

    # Pressures between the time steps

    free_corrections: int = 3
    """After so many in a negotiation no margin is given back, since each change unsettles the schedule."""
    most_margins: int = 10
    """Rounds of replaying and tightening in a delivery. Each removes most of the breach that is left."""
    free_margins: int = 3
    """After so many of those no margin is given back, since a peak that returns with it makes a cycle."""
    exact_margins: int = 5
    """After so many, margins grow by twice the breach, which otherwise may shrink by only a third a round."""
    margin_aim: float = 0.4
    """The share of the tolerance that a margin aims at, so that the next plan's breach is still within it."""
    edge_margin_aim: float = 0.9
    """The same for a guarded plan whose schedule leaves no room for that."""
    most_lever: float = 2.0
    """The most that a margin magnifies a call's fall below the plan. Steeper ones need more corrections."""
    margin_trigger: float = 0.5
    """The share at which a negotiation tightens, so that the delivery seldom has to cut what was agreed."""
    margin_gain: float = 1e-4
    """Margins left by another schedule are moved back if that saves this share of the cost."""
    settling: float = 0.03
    """Of a GFU's capacity. Answers are replayed once they move less than this, and again when they drift."""
    recovery_room: float = 1e-5
    """Added to the fastest return to the limits, since an interior-point solver needs an interior."""


TUNING = GasTuning()
