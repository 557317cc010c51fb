"""From dated tables, in any layout, to frames of dates by assets."""
