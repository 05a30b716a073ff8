"""The compact models that need no compiler."""
