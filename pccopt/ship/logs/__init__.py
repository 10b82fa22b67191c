"""Reading a ship's log. docs/logs.md has the rules."""
