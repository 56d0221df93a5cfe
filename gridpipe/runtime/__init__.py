"""Starting, supervising and resuming the parties, and the folder that a run writes."""
