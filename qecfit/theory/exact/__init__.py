"""The paper's construction, through transfer matrices."""
