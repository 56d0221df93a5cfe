import gridpipe


class FixedWeight(gridpipe.CoordinationRule):
    def adjust(self, mismatch, movement):
        self.price = self.price + self.weight * mismatch


run = gridpipe.run(gridpipe.load("tiny").with_settings(k=0), "runs/fixed", rule=FixedWeight)
print(run.table("power/rounds"))
assert gridpipe.audit(run.folder, FixedWeight).passed
