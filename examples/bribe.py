"""A lieutenant's attack. Try it: qbanet run --byzantine p3=examples/bribe.py:Bribe"""

from qbanet import Attack, Package, Session


class Bribe(Attack):
    """Rewrites every order in the packages that it signs, once for each step."""

    order: str = "surrender"  # A parameter, which a scenario can set.

    def on_sign(self, session: Session, package: Package) -> Package:
        if session.phase != "gather" or session.attempt > 1:
            return package
        return self.with_orders(package, [self.order.encode()] * len(package.slots))
