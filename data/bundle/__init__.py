"""Small published tables that ship with the package."""
