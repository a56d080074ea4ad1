"""Telling someone: what is owed to whom, the digest, and its delivery."""
