"""Plants and switching signals."""
