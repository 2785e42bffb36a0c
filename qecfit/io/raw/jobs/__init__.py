"""The work on each setting's raw bits: checking, streaming, doubting and resuming it."""
