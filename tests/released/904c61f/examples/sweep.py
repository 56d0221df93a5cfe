import gridpipe

table = gridpipe.sweep("tiny", "by-k", grid={"k": [0, 1], "gas.load_scale": [0.9, 1.0]})
print(table.pivot(index="gas.load_scale", columns="k", values="total_cost"))
dispatch = gridpipe.Run(f"by-k/{table.folder[0]}").dispatch
