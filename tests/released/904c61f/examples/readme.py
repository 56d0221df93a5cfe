import gridpipe

run = gridpipe.run(gridpipe.load("tiny").with_settings(k=1), "runs/tiny")
print(run.summary["total_cost"], run.dispatch)
