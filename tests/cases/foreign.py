"""Two published coupled systems as scenarios, made at test time from the public data sets."""

import pandas as pd
import tomli_w

from gridpipe.scenarios.init import init_from_networks


def belgian(data, folder):
    """The Belgian gas network and the IEEE 14-bus grid, as GasPowerModels.jl couples them."""
    source = data / "gaspowermodels"
    init_from_networks(
        folder, source / "case14-ne.m", source / "belgian_ne.m", source / "belgian-case14-ne.json"
    )
    return folder


def raheli(data, folder):
    """The day of Raheli et al. on the IEEE 24-bus grid and a 39-node gas network.

    Its source uses DC power flow. What AC power flow needs beyond that is assumed here:

    - each load draws 0.2 Mvar for each MW, as in the IEEE reliability test system;
    - a line's capacity in MW is its rating in MVA, and it has no resistance and no charging;
    - the defaults hold for voltages (0.9 to 1.1 p.u.) and for reactive output (half a unit's capacity).

    The source's cost of compression is left out.
    """
    tables = {path.stem: pd.read_csv(path) for path in (data / "raheli").glob("*/*/*.csv")}
    units = tables["dispatchablegenerators"]
    units["name"] = "G" + units.Gen_num.astype(str)
    gfus = [
        dict(
            name=g.name,
            capacity_mw=g.Pmax_MW,
            kg_s_per_mw=g.Conversion_kg_sMW,
            delivery_point=f"{g.NG_node:g}",
        )
        for g in units[units.Type == "NGFPP"].itertuples()
    ]
    _write_case(folder / "power", _power_tables(tables), base_mva=100)
    _write_case(folder / "gas", _gas_tables(tables), sound_speed_m_s=350)
    cases = {party: {"case": f"{party}/case.toml"} for party in ("power", "gas")}
    (folder / "scenario.toml").write_text(tomli_w.dumps(cases | {"agreement": {"hours": 24, "gfus": gfus}}))
    return folder


def _power_tables(tables):
    loads, wind = tables["electricity_load"], tables["windgenerators"]
    thermal = _columns(
        tables["dispatchablegenerators"],
        name="name",
        bus="EL_node",
        p_min_mw="Pmin_MW",
        p_max_mw="Pmax_MW",
        ramp_up_mw="P_up_MW_h",
        ramp_down_mw="P_down_MW_h",
        cost_per_mwh="C1_per_MWh",
        cost_per_mw2h="C2_per_MWh2",
    )
    farms = _columns(wind, bus="EL_node", p_max_mw="Pmax_MW", profile="profile_type")
    return {
        "buses": _columns(tables["buses_EL"], name="Bus_No"),
        "loads": _columns(loads, bus="EL_Node", load_mw="Load_MW", profile="Profile").assign(
            load_mvar=0.2 * loads.Load_MW
        ),
        "lines": _columns(
            tables["lines"], from_bus="Start", to_bus="Stop", x_pu="X_pu", rating_mva="Capacity_MW"
        ),
        "units": pd.concat([thermal, farms.assign(name="W" + wind.Wind_num.astype(str), kind="wind")]),
        "profiles": tables["electricity_profile"].merge(tables["wind_profile"], on="time"),
    }


def _gas_tables(tables):
    nodes, wells = tables["gas_nodes"], tables["gas_supply"]
    ends = dict(from_node="From_Node", to_node="To_Node")
    return {
        "nodes": _columns(nodes, name="Node_No").assign(
            p_min_mpa=nodes.Pslack_MPa.fillna(nodes.Pmin_MPa),
            p_max_mpa=nodes.Pslack_MPa.fillna(nodes.Pmax_MPa),
        ),
        "loads": _columns(tables["gas_load"], node="Node", load_kg_s="Load_kg_s", profile="Profile"),
        "pipes": _columns(
            tables["gas_pipes"], **ends, length_m="Length_m", diameter_m="Diameter_m", friction="friction"
        ),
        "stations": _columns(
            tables["gas_compressors"],
            **ends,
            ratio_min="CR_Min",
            ratio_max="CR_Max",
            fuel_fraction="fuel_gas_consumption",
            fuel_node="fuel_gas_node",
        ),
        "wells": _columns(
            wells,
            name="Supply_No",
            node="Node",
            min_kg_s="Smin_kg_s",
            max_kg_s="Smax_kg_s",
            cost_per_kg_s2_h="C2_per_kgh2",
        ).assign(cost_per_kg=wells.C1_per_kgh / 3600),  # the source prices an hour at 1 kg/s
        "profiles": tables["gas_profile"],
    }


def _columns(table, **theirs_by_ours):
    return pd.DataFrame({ours: table[theirs] for ours, theirs in theirs_by_ours.items()})


def _write_case(folder, tables, **settings):
    folder.mkdir(parents=True)
    for name, table in tables.items():
        table.to_csv(folder / f"{name}.csv", index=False)
    (folder / "case.toml").write_text(tomli_w.dumps({name: f"{name}.csv" for name in tables} | settings))
