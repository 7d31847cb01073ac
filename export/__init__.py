"""A model in the forms that other tools and boards take."""
