"""Seeded days on a long thin pipeline, and a model of it that shares nothing with gridpipe's replay."""

from itertools import pairwise

import numpy as np
import pandas as pd
from scipy.integrate import solve_ivp

FRICTION, SOUND_M_S, KG_S_PER_MW = 0.01, 350.0, 0.05


def pipeline_day(seed):
    """The power case, the gas case and the agreement. If a line fails, the GFUs at its far end stand in.

    Gas flows from w to a, perhaps through a compressor to b, and on to m.
    """
    rng = np.random.default_rng(seed)
    hours, pumped = int(rng.integers(3, 6)), rng.random() < 0.4
    start_bar = (None, rng.uniform(52, 64), rng.uniform(52, 64), 38.0)[rng.integers(4)]
    start = {} if start_bar is None else dict(initial_pressure_bar=start_bar)
    nodes = [
        dict(name=name, p_min_bar=40 if name == "m" else 30, p_max_bar=70) | start
        for name in ("wabm" if pumped else "wam")
    ]
    nodes[-1]["load_kg_s"] = list(rng.uniform(0, 3, hours))
    sizes = [dict(length_km=rng.uniform(15, 50), diameter_m=rng.uniform(0.25, 0.36)) for _ in range(2)]
    compressor = dict(name="C", from_node="a", to_node="b", kind="compressor", ratio_max=1.4, mode="running")
    storage = dict(name="S", node="m", max_kg=4e4, initial_kg=2e4, fill_max_kg_s=3, draw_max_kg_s=3)
    gas = dict(
        nodes=nodes,
        pipes=[
            dict(name="P", from_node="w", to_node="a") | sizes[0],
            dict(name="Q", from_node="b" if pumped else "a", to_node="m") | sizes[1],
        ],
        stations=[compressor] if pumped else [],
        storages=[storage] if rng.random() < 0.4 else [],
        wells=[dict(name="W", node="w", max_kg_s=rng.uniform(25, 60), cost_per_kg=0.15)],
        steps_per_hour=int(rng.integers(1, 3)),
    )
    gfus = [dict(name="G", capacity_mw=450, delivery_point="m")]
    gfus += [dict(name="H", capacity_mw=150, delivery_point="a")] * int(rng.integers(2))
    coal = dict(name="coal", bus="x", p_max_mw=600, cost_per_mwh=rng.choice([1.0, 20.0, 40.0]))
    power = dict(
        buses=[dict(name="x"), dict(name="y", load_mw=list(rng.uniform(150, 450, hours)))],
        lines=[dict(name="L", from_bus="x", to_bus="y", x_pu=0.001)],
        units=[coal, *(dict(name=gfu["name"], bus="y", p_max_mw=gfu["capacity_mw"]) for gfu in gfus)],
    )
    gfus = [gfu | dict(kg_s_per_mw=KG_S_PER_MW) for gfu in gfus]
    return power, gas, dict(hours=hours, k=1, gfus=gfus, reserve_hours=float(rng.choice([0.5, 1, 2])))


def integrated_breaches_pa(folder, gas, terms, cells=12):  # noqa: C901 (its closures count as branches)
    """By branch: None for the plan, 0 for the sustained call, and each hour for its call.

    The diffusion equation by the method of lines, driven by the stored wells, loads, GFUs and stations.
    """
    names, per_hour = [node["name"] for node in gas["nodes"]], gas.get("steps_per_hour", 1)
    lasts = terms.get("reserve_hours", 1) * per_hour
    ends, resistance, volume = [], [], []
    for number, pipe in enumerate(gas["pipes"]):
        inner = len(names) + number * (cells - 1) + np.arange(cells - 1)
        along = [names.index(pipe["from_node"]), *inner, names.index(pipe["to_node"])]
        area, length = np.pi * pipe["diameter_m"] ** 2 / 4, 1e3 * pipe["length_km"] / cells
        ends += pairwise(along)
        resistance += [FRICTION * length * SOUND_M_S**2 / pipe["diameter_m"] / area**2] * cells
        volume += [area * length / SOUND_M_S**2] * cells
    tail, head = np.array(ends).T
    unit = np.eye(len(names) + len(gas["pipes"]) * (cells - 1))
    brings, kg_per_pa = (unit[head] - unit[tail]).T, (unit[head] + unit[tail]).T @ volume / 2
    at = dict(zip(names, unit, strict=False))
    low, high = (1e5 * np.array([[node[key]] for node in gas["nodes"]]) for key in ("p_min_bar", "p_max_bar"))

    def rates(_, pressure, entering):
        fall = (pressure[tail] ** 2 - pressure[head] ** 2) / resistance
        return (entering + brings @ (fall / (fall**2 + 1e-4) ** 0.25)) / kg_per_pa

    def table(name, *index):
        return pd.read_csv(folder / f"{name}.csv").fillna({"call_hour": -1}).set_index(list(index)).to_dict()

    by_step = "call_hour", "hour", "step"
    wells, storages, stations = (table(f"steps/{x}s", x, *by_step) for x in ("well", "storage", "station"))
    gfus, nodes = table("gfus", "unit", "hour"), table("nodes", "node", "hour")

    def supplied(call, step):
        """The means over the step, of what wells and storage bring, and then of what stations do."""
        when = call, step // per_hour + 1, step % per_hour + 1
        fed = sum(at[x["node"]] * wells["supply_kg_s"][x["name"], *when] for x in gas["wells"])
        fed += sum(at[x["node"]] * storages["draw_kg_s"][x["name"], *when] for x in gas.get("storages", ()))
        pumped = sum(
            (at[x["to_node"]] - at[x["from_node"]]) * stations["flow_kg_s"][x["name"], *when]
            for x in gas.get("stations", ())
        )
        return fed + pumped

    def taken(step, called_in=None):
        hour = step // per_hour + 1
        kg_s = sum(at[x] * (nodes["load_kg_s"][x, hour] - nodes["unserved_kg_s"][x, hour]) for x in names)
        for gfu in terms["gfus"]:
            mw, key = gfus["p_mw"][gfu["name"], hour], (gfu["name"], called_in)
            mw += gfus["ceiling_mw"][key] - gfus["p_mw"][key] if called_in else 0
            kg_s = kg_s + at[gfu["delivery_point"]] * KG_S_PER_MW * mw
        return kg_s

    def in_call(hour, step):
        share, planned = min((hour - 1) * per_hour + lasts - step, 1), supplied(-1, step)
        called = planned + (supplied(hour, step) - planned) / share - taken(step, hour)
        return [(share, called), (1 - share, planned - taken(step))]

    def sustained(step):
        hour, alone = step // per_hour + 1, np.clip(lasts - step, 0, 1)
        mean = supplied(0, step) - taken(step, hour)
        if alone in (0, 1):
            return [(1, mean)]
        first = in_call(hour, step)[0][1]
        return [(alone, first), (1 - alone, (mean - alone * first) / (1 - alone))]

    back_h = pd.read_json(folder / "summary.json", typ="series")["pressure_return_h"]

    def followed(pressure, steps, parts):
        states, breach = [pressure], 0.0
        for step in steps:
            for share, entering in (part for part in parts(step) if part[0]):
                span = 0, share * 3600 / per_hour
                path = solve_ivp(rates, span, pressure, "LSODA", args=(entering,), rtol=1e-6).y
                pressure, seen = path[:, -1], path[: len(names), 1:]
                if back_h is not None and step >= back_h * per_hour:
                    breach = max(breach, (low - seen).max(), (seen - high).max())
            states.append(pressure)
        return states, breach

    start = pd.read_csv(folder / "steps/points.csv").query("state == 0").set_index("point").pressure_pa
    initial, day = np.zeros(len(unit)), range(terms["hours"] * per_hour)
    for number, pipe in enumerate(gas["pipes"]):
        joints = start[start.index.str.startswith(f"joint:{pipe['name']}:")]
        known = np.r_[start[f"node:{pipe['from_node']}"], joints, start[f"node:{pipe['to_node']}"]]
        points = np.r_[tail[number * cells], head[number * cells : (number + 1) * cells]]
        initial[points] = (
            np.interp(np.linspace(0, 1, cells + 1), np.linspace(0, 1, len(known)), known**2) ** 0.5
        )
    states, breach = followed(initial, day, lambda step: [(1, supplied(-1, step) - taken(step))])
    breaches = {None: breach, 0: followed(initial, day, sustained)[1]}
    for hour in range(1, terms["hours"] + 1):
        first = (hour - 1) * per_hour
        steps = day[first : first + int(np.ceil(lasts))]
        breaches[hour] = followed(states[first], steps, lambda step, hour=hour: in_call(hour, step))[1]
    return breaches
