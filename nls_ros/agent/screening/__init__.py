"""Set aside a sensor that is frozen, or at odds with the others, until it agrees again."""
