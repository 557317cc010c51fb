"""The interior-point method with splines, and its crossover (Potapchik, Tunçel and Wolkowicz)."""
