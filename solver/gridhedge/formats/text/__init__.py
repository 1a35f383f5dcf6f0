"""From bytes to tables of checked fields."""
