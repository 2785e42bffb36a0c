"""Reading raw bits. A reader only notes where they are; they are decoded once all records are named."""
