"""The public functions, the pipeline behind them, and the registry of plugins."""
