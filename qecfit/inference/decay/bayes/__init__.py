"""The default fit: its posterior, and the samplers that explore it."""
