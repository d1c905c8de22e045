"""Explanations of what is wrong with a sensor or the model, which compete by likelihood."""
