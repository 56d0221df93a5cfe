"""A coordination rule of your own, run and audited beside the built-in one."""

import gridpipe


class FixedWeight(gridpipe.CoordinationRule):
    """Textbook ADMM: prices follow the mismatch, and the weight never changes."""

    def adjust(self, mismatch, movement):
        self.price = self.price + self.weight * mismatch


if __name__ == "__main__":
    scenario = gridpipe.load("tiny").with_settings(k=0)
    for name, rule in (("built-in", None), ("fixed-weight", FixedWeight)):
        run = gridpipe.run(scenario, f"runs/{name}", rule=rule, overwrite=True)
        error = gridpipe.audit(run.folder, rule).figures["audit_gas_price_error_pct"]
        print(f"{name}: ${run.summary['total_cost']:,.0f} in {run.summary['rounds']} rounds.", end=" ")
        print(f"Power can tell gas prices to {error:.2f}%.")
