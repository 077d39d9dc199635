"""The filter over several robots that `joint` and `centralized` both run."""
