from valuation.analyses.in_force import InForce as Standing

__all__ = ["Standing"]
