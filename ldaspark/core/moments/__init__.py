"""Class counts, means and scatter, and the passes that gather them."""
