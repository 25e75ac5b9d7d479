"""A far-sighted provider and a customer who keeps score.

`lifetime` solves the provider's problem, and `analysis` has the public function. `retention`
designs menus for such customers.
"""
