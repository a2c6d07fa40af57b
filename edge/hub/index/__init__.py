"""What the hub works out from trucks' blocks: where each trip lies, and its rows."""
