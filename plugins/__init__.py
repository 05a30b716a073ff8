"""Everything built in that a user could replace. These use only what any plugin can."""
