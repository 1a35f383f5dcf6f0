"""Panel components: one module for each tab of the page, and the parts that they share."""
