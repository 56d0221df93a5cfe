"""The privacy audit: whether the messages kept to the rules, and what they gave away all the same."""
