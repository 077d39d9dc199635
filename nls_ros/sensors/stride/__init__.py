"""The motion sensors that do not drive the prediction."""
