"""From measurements to states: observers, their error sets, and the engine that runs behind them."""
