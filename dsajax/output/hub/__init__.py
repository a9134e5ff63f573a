"""Forecasts in the hubverse format: `config` reads a hub's rules, `weeks` draws each place's weekly values, `targets`
turns those into rows, `forecast` joins them, and `file` writes them.
"""
