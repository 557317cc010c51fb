"""The implicit-cost active-set method (Best and Hlouskova; Zhou; Cheung, chapter 3)."""
