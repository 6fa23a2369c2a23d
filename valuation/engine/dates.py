from valuation.model.dates import months_between

__all__ = ["months_between"]
