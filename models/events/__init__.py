"""What lives and repairs share: the base of their models, and their observed variable."""
