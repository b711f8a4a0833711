"""CFCG: graph attention and an LSTM for each of three granularities, fused by Hadamard gates."""
