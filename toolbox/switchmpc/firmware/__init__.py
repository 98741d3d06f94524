"""From a design to C: its tables, the runtime in the folder ``c``, and a way to call the result."""
