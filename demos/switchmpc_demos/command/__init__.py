"""The switchmpc command."""
