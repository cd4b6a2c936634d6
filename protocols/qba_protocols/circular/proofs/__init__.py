"""Models of the circular protocol, with their proofs. docs/protocols/proofs.md is the guide.

`scripts/prove` proves each model with z3, and the auditor replays real runs on the same text.
Read logic.py first: it says how a model is written.
"""
