"""All that is needed to read the store of an earlier release. No block is ever rewritten."""
