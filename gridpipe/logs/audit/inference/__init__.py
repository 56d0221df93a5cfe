"""What a party can work out about another from the messages between them.

Nothing here can open a file. It is handed the messages of one link, the agreement, and a few figures of the
observer's own, and an import contract keeps every reader of cases and results out of its reach.
"""
