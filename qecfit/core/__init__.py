"""What every part uses: estimates, notices, options, and how results are written down."""
