"""From arrays of counts to estimates."""
