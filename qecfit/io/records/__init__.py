"""From a reader's tables to validated records."""
