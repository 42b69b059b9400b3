"""Auditing: findings, explanations, verification and proofs."""
