"""From the text of cells to numbers, dates and labels. A whole column settles what one cannot."""
