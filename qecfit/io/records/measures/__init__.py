"""From the measure of failure that a source gives to whole counts of shots and errors."""
