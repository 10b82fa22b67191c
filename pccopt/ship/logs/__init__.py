"""Reading a ship's log. docs/how-to/logs.md has the rules."""
