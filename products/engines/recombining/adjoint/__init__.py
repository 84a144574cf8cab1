"""The options' value on slightly bumped models, from one induction and one pass back through it."""
