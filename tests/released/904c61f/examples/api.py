import gridpipe

scenario = gridpipe.load("tiny").with_settings({"power.load_scale": 1.05}, k=1)
run = gridpipe.run(scenario, "runs/mine")

print(run.summary["total_cost"], run.summary["worst_outages"])
print(run.dispatch.pivot(index="hour", columns="unit", values="p_mw"))
assert run.converged and gridpipe.verify(run.folder).passed
print(gridpipe.audit(run.folder).scores)
gridpipe.report(run.folder)
