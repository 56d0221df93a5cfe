"""Every number that steers how the grid and its outages are solved. The gas network's are in `gas/tuning.py`.

None of them changes what is modelled. Each run keeps a copy in `power/tuning.json`.
"""

from dataclasses import dataclass, field, is_dataclass
from typing import Any, NamedTuple


class Attempt(NamedTuple):
    """One try of the interior-point method."""

    warm: bool  # whether it starts from a guess at the voltages
    barrier: float  # the first one
    iterations: int
    patience: int  # after so many the damping no longer falls: a feasible point comes before the last cent
    least_centring: float  # the barrier falls by at most this factor in a step
    to_boundary: float  # a step goes this share of the way to the nearest bound
    regularisation: float  # of the prices; stands in for pivoting between buses


class Convergence(NamedTuple):
    """Power is in per unit, and cost in that of shedding 1 p.u."""

    mismatch_pu: float = 1e-7  # a hundredth of what the checker allows
    gap: float = 2e-7  # 2 cents at the usual base and price of unserved load
    relative_gap: float = 1e-5
    reach: float = 0.003  # an error in the gradient counts as if the voltages could still move this far
    longest_step: float = 0.5  # in radians or log-voltage; beyond it the linearisation means nothing
    least_damping: float = 1e-6
    damping_growth: float = 2.0  # while the problem is not convex
    short_step: float = 0.1  # a step that is cut to this share raises the damping
    damping_decay: float = 3.0  # after any other
    barrier_damping: float = 30.0  # times the barrier
    settling_damping: float = 1e-6  # grows tenfold with each step once the barrier is low enough
    settling_steps: int = 7  # after so many, a feasible point will do


@dataclass(frozen=True)
class InteriorPointTuning:
    attempts: tuple[Attempt, ...] = (
        Attempt(True, 2e-4, 120, 120, 0.01, 0.995, 1e-7),
        Attempt(False, 1e-3, 150, 150, 0.05, 0.99, 1e-7),
        Attempt(False, 0.1, 250, 200, 0.4, 0.9, 1e-8),
        Attempt(True, 1e-3, 200, 40, 0.2, 0.95, 1e-6),
    )  # from the fastest to the safest, and a last one from another start
    convergence: Convergence = field(default_factory=Convergence)
    toward_middle: float = 0.1  # a guess is moved this share toward the middle of its limits
    lowest_voltage_pu: float = 0.3  # where a case allows less, since the variables are logarithms
    insistence: float = 100.0  # times as dear is an imbalance made, before an hour counts as having no state
    other_optimum: float = 0.99  # a second start has found one if it leaves at most this share of imbalance
    buses_per_batch: int = 6000  # a thread's task


@dataclass(frozen=True)
class PowerFlowTuning:
    barrier: float = 2e-4  # in redispatch costs of 1 p.u.: how far its middle state keeps from the limits
    most_steps: int = 15
    final_share: float = 0.02  # of the worst secured score, per hour: a state that costs less stands
    early_share: float = 0.2  # the same for a plan that is not final
    batches_per_task: int = 4  # of the interior-point method, since most hours never get there


@dataclass(frozen=True)
class PoolTuning:
    most_duals: int = 150  # for the network, and for each outage; the oldest idle ones make way
    network_cuts_per_hour: int = 8  # in a model; more only slow it
    outage_cuts_per_hour: int = 6
    open_entries: int = 200_000  # of the cuts in a round with on/off open; beyond it each outage gets fewer
    contender_share: float = 0.8  # an outage gets cuts once it has this share of the worst score
    lesser_entries: int = 30_000  # of the cuts of single outages that never were contenders
    binding_within: float = 0.01  # in $
    dust: float = 1e-3  # in $: a term that can change a cut by no more is left out


@dataclass(frozen=True)
class PathsTuning:
    most_steps: int = 10  # of the decomposition, for one outage
    nodes: int = 200  # of its program
    accuracy: float = (
        5e-4  # the share of an outage's cost to which its path is found; half of `beyond_margin`
    )
    margin_pu: float = 5e-4  # that a course keeps from a blackout, since cuts close in from the wrong side
    most_cells: int = 150  # steered unit-hours in the plan's models, beyond which a path must matter to stay
    most_cells_that_mattered: int = 600  # for those that once did, as the plan may have provided for them
    matters: float = 10.0  # in tolerances of the cuts: what it must then add to the cost
    decisive: float = 0.02  # the share of the cost that it must have added, to be in a full commitment model
    rough: float = 5.0  # times the cuts' tolerance is that of many paths, while commitments are compared
    alike: float = 0.05  # the share of the highest price within which two cuts count as the same
    cuts_per_hour: int = 8  # that are kept for the plan's models


@dataclass(frozen=True)
class NetworkTuning:
    repair_price: float = 0.1  # of raising a unit, in prices of unserved load, so it comes before shedding
    refund: float = 0.7  # the share of that which lowering one earns; marginal losses seldom differ by more
    steepest: float = 100.0  # the most by which prices are multiplied; more would magnify the solver's noise
    least_shift_factor: float = 1e-3
    most_losses: float = 1.5  # times the highest so far: what the master may assume that the grid can burn


@dataclass(frozen=True)
class MonitoringTuning:
    """In shares of a line's limit."""

    near_limit: float = 0.85  # its limit enters a model once it has been loaded this far
    suspect: float = 0.6  # the day's dispatch then has it in every hour above this


@dataclass(frozen=True)
class CommitmentTuning:
    small: int = 60  # open unit-hours up to which the full program needs no warm start
    small_passes: int = 30  # of its full program, while the grid keeps surprising it
    passes: int = 3  # of any other
    neighbourhood_nodes: int = 30
    heavy: int = 60_000  # matrix entries from which HiGHS's own neighbourhoods cost more than they find
    too_heavy: int = 500_000  # and from which a dive searches ours, since branching takes minutes
    small_nodes: int = 20_000
    work: int = 2_000_000  # nodes times matrix entries, for each pass of a program that is not small
    most_cut_rounds: int = 25  # for one relaxation or one commitment
    idle_rounds: int = 2  # that do not move a relaxation, whose cuts need not meet an AC cost that jumps
    sure: float = 0.7  # a dive switches on every unit that is this far on
    hopeless: float = 0.05  # a dive goes on if the grid shows its result to be dearer by this share
    most_repairs: int = 12  # in one dive
    large_gain: float = 0.02  # after which a neighbourhood is drawn anew
    most_tangents: int = 20  # to one unit's quadratic cost
    waste_per_mwh: float = 0.01


@dataclass(frozen=True)
class PatternsTuning:
    most_units: int = 10  # that are open in one hour
    pricings: tuple[int, ...] = (20, 10, 10, 10, 10)  # patterns for each hour, in each pass that still gains
    weighted: float = 0.9  # the share of the outages' cost that is priced by weights, and not by allowances
    most_subproblems: int = 4  # in each pass
    most_cut_rounds: int = 3
    tolerance: float = 2e-3  # the share of the cost that cuts may miss while pricing
    useless: float = 0.1  # a column that is dearer than its hour's best by this share of the day's cost
    deviation: float = 0.5  # in typical prices: the cost of moving an output off its columns, to keep a ramp
    nodes: int = 200


@dataclass(frozen=True)
class ExactAcTuning:
    """Penalties are in $/MVAh of power that a pair of buses absorbs by lying inside its cone."""

    mismatch_pu: float = 2e-6  # the error at any bus at which a state counts as exact
    least_penalty: float = 0.1
    settled_penalty: float = 0.02  # in $ per hour; paying more shows that cheaper flows are held back
    patience: int = 12  # after so many steps exactness comes before the last cent, and penalties only grow


@dataclass(frozen=True)
class DispatchTuning:
    security_share: float = 1e-4  # of the day's cost, by which cuts may still understate the worst outage
    most_solves: int = 60


@dataclass(frozen=True)
class BoundTuning:
    outage_buses: int = 360  # outages times buses: the plan's worst so many count in it
    small_passes: int = 6
    accuracy: float = 1e-5  # of the solvers, as a share of a cost and in per unit
    weak: float = 0.02  # a gap above this is pointed out, and an outage that could close as much is counted


@dataclass(frozen=True)
class SupplyTuning:
    curvature: float = 0.1  # beyond the quotes, a GFU's whole capacity moves its usual price by this share
    most_hourly_planes: int = 30
    most_daily_planes: int = 200
    scarce: float = 1.5  # the ratio of a GFU-hour's highest quote to its lowest
    same_price: float = 0.05  # the share by which two quotes may differ through rounding and pressure
    refusal: float = 30.0  # times the last quote


@dataclass(frozen=True)
class ReviewTuning:
    sketch_gaps: float = 10.0  # in target gaps: how rough a plan may be that is searched for outages
    work: int = 600  # reviews times open unit-hours, so that small systems try many commitments
    least: int = 10  # the hourly reading can swing between dear commitments for several before it settles
    most: int = 40
    most_if_large: int = 2
    daily_up_to: int = 120  # open unit-hours; with more the daily reading cannot learn enough to pay
    large: int = 500  # open unit-hours from which a commitment stands while its gap to the relaxation does
    most_trims: int = 8  # how often a plan is cut back to what gas can deliver before giving up
    most_shifts: int = 3  # a GFU that gets too little for its minimum is helped by the others this often
    shift_margin: float = 1.3


@dataclass(frozen=True)
class NegotiationTuning:
    most_open_rounds: int = 8  # prices with on/off open are only a guide to those of a commitment
    steady_share: float = 0.015  # an answer that moves by less than this share of the largest GFU is steady
    committed_surprise: float = 0.2
    quote_error: float = 0.25  # the share of its hour's price by which rounding may falsify a quote
    price_jump: float = 2.5  # a commitment is reviewed at once when the highest price has grown this much
    hopeless: float = 6.0  # in prices of unserved load; one MW can save load in the plan and after an outage
    joint_rough_share: float = 1e-3  # a joint solve that moves the cost by less has roughly the right prices
    joint_stalled_share: float = 1e-5
    most_joint_steps: int = 60  # on one commitment
    most_joint_solves: int = 1000


@dataclass(frozen=True)
class AdversaryTuning:
    most_worse: int = 8  # sets in one verdict
    runner_up: float = 0.5  # the share of the worst secured score from which a set joins them
    nominated: float = (
        0.1  # the share of the worst score on the adversary's plan from which a leader is named
    )
    remembered: int = 20  # leaders that are the first suspects for the next plan
    worth_recommitting: float = 0.2  # in target gaps: by how much an outage of the final plan must be worse
    gas_representatives: int = 6  # secured gas outages that stand for all in the weighted sum
    most_worse_gas: int = 2  # in one verdict, since mending one mends most
    patience: float = 5.0  # that grows by this factor each time that gas outages send the run back
    most_enumerated: int = 3_000_000  # sets times hours times buses, for more than one line
    most_dual_solves: int = 100
    kept_leaders: int = 50  # the final plan's worst sets, which are optimised and stored, and a sample's size


@dataclass(frozen=True)
class SearchTuning:
    bottlenecks: int = 30  # sets from the grid's small cuts, at each size
    usable_rating: float = 0.8  # the share for active power; it errs low, so that near misses are tried too
    leaders: int = 6  # sets that each grow by `partners` lines of each promising kind
    partners: int = 5
    followers: int = 60  # further sets that each grow by the two lines that took over most of their flow
    favoured: int = 15  # the very worst set grows by so many lines of each kind
    swapped: int = 2  # leaders in which each line is swapped for others
    most_swap_rounds: int = 3
    confirmed: int = 20  # leaders that are solved in more hours
    single_hours: int = 3
    set_hours: int = 1
    near_hours: int = 2
    favoured_hours: int = 5
    confirm_hours: int = 5
    explained: float = 0.8  # a set is a variant of a smaller one that has this share of its score


INTERIOR_POINT = InteriorPointTuning()
POWER_FLOW = PowerFlowTuning()
POOL = PoolTuning()
PATHS = PathsTuning()
NETWORK = NetworkTuning()
MONITORING = MonitoringTuning()
COMMITMENT = CommitmentTuning()
PATTERNS = PatternsTuning()
EXACT_AC = ExactAcTuning()
DISPATCH = DispatchTuning()
BOUND = BoundTuning()
SUPPLY = SupplyTuning()
REVIEW = ReviewTuning()
NEGOTIATION = NegotiationTuning()
ADVERSARY = AdversaryTuning()
SEARCH = SearchTuning()


def as_saved() -> dict[str, Any]:
    return {name.lower(): _plain(group) for name, group in globals().items() if name.isupper()}


def _plain(value: Any) -> Any:
    if isinstance(value, Attempt | Convergence):  # named tuples, which compiled code can read
        return value._asdict()
    if isinstance(value, tuple):
        return list(map(_plain, value))
    return {name: _plain(part) for name, part in vars(value).items()} if is_dataclass(value) else value
